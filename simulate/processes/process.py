"""A source of data sets together with its truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.results.result import Result, assumed_values
from choicezoo.models.files import is_demand, is_dynamic, is_of_individual_answers
from choicezoo.models.keys import Model, flattened
from choicezoo.models.tastes.priors import PriorLike, as_prior_text
from choicezoo.simulate.processes.source import Source, Truth

# A value or a prior for each parameter, a result, "prior" for the model's [priors], or None for its [start].
type TruthLike = (
    Mapping[str, float | PriorLike | Mapping[str, float | PriorLike]] | pd.Series | Result | str | None
)


@dataclass(frozen=True, eq=False)
class Process:
    """`given` has each parameter's value, or its prior's text. `truths` has one truth, or each replication's."""

    source: Source
    given: Mapping[str, float | str]
    truths: list[Truth]

    @classmethod
    def of(cls, source: Source, truth: TruthLike, replications: int = 1, seed: int = 0) -> "Process":
        model = source.model
        if isinstance(truth, str):
            if truth != "prior":
                raise InputError(f'truth must be values by name, a result or "prior", not "{truth}".')
            truth = {name: text for name, text in getattr(model, "priors", {}).items() if name != "default"}
            if not truth:
                raise InputError('truth="prior" draws from the model\'s [priors], and it has none.')
        values = model.start if truth is None else assumed_values(truth)
        entries = dict(flattened("truth", values)) if isinstance(values, Mapping) else {}
        priors = {
            name: as_prior_text(x, f"truth {name}") for name, x in entries.items() if not isinstance(x, Real)
        }
        if not priors:
            found = source.truth(values)
            return cls(source, found, [found])
        fixed = {name: float(x) for name, x in entries.items() if isinstance(x, Real)}
        return cls(source, fixed | priors, source.prior_draws(priors, fixed, replications, seed))

    def truth(self, replication: int) -> Truth:
        return self.truths[replication % len(self.truths)]


def source_of(model: Model, table: TableLike, options: Mapping[str, object]) -> Source:
    if is_demand(model):
        from choicezoo.simulate.processes.markets import MarketShares

        return MarketShares(model, table, options)
    if is_dynamic(model):
        from choicezoo.simulate.processes.panels import Panels

        return Panels(model, table, options)
    from choicezoo.simulate.processes.respondents import Respondents

    assert is_of_individual_answers(model)
    return Respondents(model, table, options)


def estimated_options(model: Model, truth: TruthLike) -> dict[str, object]:
    """The options of the simulation that a result has estimated, if the truth is a result."""
    if not isinstance(truth, Result) or truth.model.kind != model.kind:
        return {}
    found = {name: truth.statistics.get(name) for name in ("xi_sd", "omega_sd")}
    found["transition"] = truth.state.get("transition")
    return {name: value for name, value in found.items() if value is not None}
