"""The options of `fit` for each family of models, as types. The docstring of `fit` says what each means."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypedDict

from numpy.typing import ArrayLike

from choicezoo.data.tables.read import TableLike
from choicezoo.inference.results.result import Result

if TYPE_CHECKING:
    from distributed import Client

    from choicezoo.models.integration.points.base import PointSet

type Start = Mapping[str, float] | Result


class SearchOptions(TypedDict, total=False):
    estimator: str | None
    start: Start | None
    starts: int | None
    max_iterations: int | None
    threads: int | None
    progress: bool


class SharedOptions(SearchOptions, total=False):
    seed: int


class DrawOptions(TypedDict, total=False):
    draws: int | ArrayLike | None
    draw_type: "str | PointSet | None"
    antithetic: bool
    randomisations: int | None


class RefitOptions(SearchOptions, DrawOptions, total=False):
    """Those of `bootstrap` and `cross_validate`, whose own `seed` is for picking the respondents."""

    method: Literal["msl", "map"]
    occasion_draws: int | ArrayLike | None
    intra_draws: int | ArrayLike | None
    tolerance: float | None
    max_draws: int | None
    simulation_error: Literal["newton", "refit", "none"]
    scheduler: "str | Client | None"


class ChoiceOptions(SharedOptions, RefitOptions, total=False):
    pass


class DemandOptions(SharedOptions, DrawOptions, total=False):
    agents: TableLike | None
    initial_update: bool
    simulation_error: Literal["newton", "none"]


class DynamicOptions(SharedOptions, total=False):
    method: Literal["msl", "map"]
    first_stage: str | Sequence[str] | ArrayLike | None
    reference: str | int | None
    draws: int | None
    rounds: int | None


class FileOptions(SharedOptions, DrawOptions, total=False):
    """A model file may hold any family, so it may take any family's options."""

    method: Literal["msl", "map"]
    occasion_draws: int | ArrayLike | None
    intra_draws: int | ArrayLike | None
    tolerance: float | None
    max_draws: int | None
    simulation_error: Literal["newton", "refit", "none"]
    scheduler: "str | Client | None"
    agents: TableLike | None
    initial_update: bool
    first_stage: str | Sequence[str] | ArrayLike | None
    reference: str | int | None
    rounds: int | None
