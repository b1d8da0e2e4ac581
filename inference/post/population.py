"""The population's tastes as a weighted sample."""

from collections.abc import Sequence

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression, Name
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.distributions import LEVELS


class Population:
    """The respondents of `table` are needed only where their columns move tastes or classes."""

    def __init__(self, space: Space, table: TableLike, size: int = 2**16) -> None:
        model, self.space = space.model, space
        draws = model.tastes.all_draws
        size = size if draws else 1
        self.columns: dict[str, Floats] = {}
        self.weights = np.full(size, 1 / size)
        if model.tastes.columns or model.membership:
            if table is None:
                raise InputError(
                    "tastes depend on the respondents' columns in this model, so give the table."
                )
            setup = Setup.of_tasks(model, table)
            who = np.resize(np.arange(setup.choices.n_respondents), max(size, setup.choices.n_respondents))
            self.columns = {name: column[who] for name, column in setup.columns.items()}
            self.weights = (setup.choices.weights / np.bincount(who))[who] / setup.choices.weights.sum()
        op = QMCDraws(Sobol(), len(draws), shuffled=bool(self.columns))
        self.normals = dict(
            zip(draws, normal_draws(op, np.zeros(1, dtype=np.int64), len(self.weights), 0)[:, 0], strict=True)
        )

    def sample(
        self, expression: Expression, raw: Floats, levels: Sequence[str] = LEVELS
    ) -> tuple[Floats, Floats]:
        """Values and their weights, with the variation at `levels` only."""
        normals = {draw: z * (draw[1:].partition(".")[0] in levels) for draw, z in self.normals.items()}
        scopes = (
            self.space.scope(raw, self.columns | normals, group) for group in range(self.space.model.classes)
        )
        with np.errstate(all="ignore"):
            values = [np.broadcast_to(scope.evaluate(expression), self.weights.shape) for scope in scopes]
        return np.concatenate(values), (
            self.space.shares(raw, self.columns | self.normals) * self.weights
        ).ravel()


def taste_samples(known: Uncertainty, table: TableLike) -> dict[str, dict[str, tuple[Floats, Floats]]]:
    """For each coefficient that varies, a weighted sample for each of its levels alone, and for all together."""
    population, out = Population(known.space, table, 2**15), {}
    for name, coefficient in known.space.model.tastes.coefficients.items():
        if coefficient.levels or coefficient.by_class:
            sets = {level: (level,) for level in coefficient.levels} if len(coefficient.levels) > 1 else {}
            out[name] = {
                label: population.sample(Name(name), known.raw, levels)
                for label, levels in (sets | {"all": LEVELS}).items()
            }
    return out
