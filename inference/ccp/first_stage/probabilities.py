"""The first stage: choice probabilities in every cell, and how each row of the data moves them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of
from choicezoo.inference.ccp.first_stage.flexible import RIDGE, fit_polynomial, fit_terms
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.solution import Solution

# A choice seen this often in a cell has a log frequency that is roughly normal.
_WELL_SEEN = 5


class FirstStage:
    """Probabilities that are taken as known. `log_p` is (period, choice, state), and always finite."""

    name = "given"

    def __init__(self, sample: Sample, log_p: Floats) -> None:
        self.sample, self.log_p = sample, log_p
        self.warnings: list[str] = []
        self.statistics: dict[str, int] = {}
        self.smoothed = np.zeros(len(sample.states), dtype=bool)

    @property
    def complete(self) -> bool:
        """Whether the probabilities reach the end of the horizon."""
        return type(self) is FirstStage or self.sample.complete

    def pull_back(self, period: int, slopes: Floats) -> Floats:
        """What `influence` needs of the (column, choice, state) slopes in one period's log probabilities."""
        return slopes[:, :, :0]

    def influence(self, parts: Sequence[Floats]) -> Floats:
        """Each row's effect, through the probabilities, on each column. `parts` cover the periods in order."""
        return np.zeros((len(self.sample.panel.rows), len(parts[0])))


class CellFrequencies(FirstStage):
    """Miller's eq. 1. A cell in which some choice is never seen gets one more observation, split among the
    choices by their shares in the whole sample."""

    name = "frequencies"

    def __init__(self, sample: Sample) -> None:
        counts = sample.counts()
        shares = counts.sum(axis=1, keepdims=True) / counts.sum()
        super().__init__(sample, _filled(sample, np.log(shares)))
        self.smoothed = (counts == 0).any(axis=0)
        counts = counts + self.smoothed * shares
        self._totals = counts.sum(axis=0)
        self._p = counts / self._totals
        self.log_p[sample.periods, :, sample.states] = np.log(self._p).T
        cells = (sample.last - sample.first + 1) * sample.space.size
        empty, extreme = cells - len(sample.states), int(self.smoothed.sum())
        self.statistics = {"n_empty_cells": empty, "n_smoothed_cells": extreme}
        if empty or extreme:
            self.warnings.append(
                f"Of the first stage's {cells:,} cells, {empty:,} are empty and {extreme:,} have a frequency of 0. "
                "Each was given one more observation, split by the sample's choice shares. The standard errors "
                'do not cover the bias from this. With many such cells, use first_stage="logit" or the nfxp '
                "estimator."
            )

    def pull_back(self, period: int, slopes: Floats) -> Floats:
        return slopes[:, :, self.sample.states[self.sample.cells_of(period)]]

    def influence(self, parts: Sequence[Floats]) -> Floats:
        slopes = np.concatenate(parts, axis=2)
        return self.sample.by_row((slopes / self._p - slopes.sum(axis=1, keepdims=True)) / self._totals)


class LogitStage(FirstStage):
    def __init__(self, sample: Sample, terms: Sequence[str] | None) -> None:
        super().__init__(sample, _filled(sample, -np.log(sample.choices)))
        self.logit, coefficients = fit_polynomial(sample) if terms is None else fit_terms(sample, terms)
        self.name = f"logit with {self.logit.shape[1]} terms"
        self.move_to(coefficients)
        if sample.model.types is None:
            self._examine(sample.counts())

    def move_to(self, coefficients: Floats) -> None:
        self.coefficients, self.at_cells = coefficients, self.logit.at_cells(coefficients)
        self.logit.on_grid(coefficients, self.log_p)

    def pull_back(self, period: int, slopes: Floats) -> Floats:
        return self.logit.pull_back(period, self.log_p[period], slopes)

    def influence(self, parts: Sequence[Floats]) -> Floats:
        information = self.logit.information(self.at_cells, self.sample.counts())
        directions = np.linalg.solve(information, np.sum(parts, axis=0).T).T
        return self.sample.by_row(self.logit.scores(self.at_cells, directions))

    def _examine(self, counts: Floats) -> None:
        if np.linalg.eigvalsh(self.logit.information(self.at_cells, counts))[0] < 100 * RIDGE:
            self.warnings.append(
                "The first-stage logit's terms separate the choices, so that some probabilities tend to 0 or 1. "
                "A weak penalty keeps them inside, but the estimates may rest on that penalty. Use fewer terms "
                "in first_stage, or the nfxp estimator."
            )
        expected = counts.sum(axis=0) * np.exp(self.at_cells)
        # Unequal weights make a cell worth fewer observations.
        worth = counts.sum(axis=0) / np.bincount(self.sample.cell[0], self.sample.weights**2)
        full = (expected * worth >= _WELL_SEEN).all(axis=0)
        pearson = (worth * (counts - expected) ** 2 / expected)[:, full].sum()
        # No degrees of freedom are deducted for the fit, so the test errs on the side of silence.
        if full.any() and special.chdtrc(full.sum() * (len(counts) - 1), pearson) < 1e-3:
            self.warnings.append(
                f"The first-stage logit does not fit the observed frequencies (Pearson's chi-squared is {pearson:.0f} "
                f"in {full.sum():,} well-filled cells), which biases the estimates. Give first_stage more terms, "
                'or use "frequencies".'
            )


def first_stage_of(sample: Sample, given: Any) -> FirstStage:
    """By default, frequencies if every choice is well seen in every cell, and otherwise the polynomial logit."""
    if given is None:
        cells = (sample.last - sample.first + 1) * sample.space.size
        seen = np.bincount(sample.slot[0], minlength=sample.choices * len(sample.states))
        given = "frequencies" if len(sample.states) == cells and seen.min() >= _WELL_SEEN else "logit"
    if isinstance(given, str):
        logit = one_of("first_stage", given, ["frequencies", "logit"]) == "logit"
        return LogitStage(sample, None) if logit else CellFrequencies(sample)
    if isinstance(given, list | tuple) and all(isinstance(term, str) for term in given):
        return LogitStage(sample, given)
    return FirstStage(sample, np.log(_known(sample, given)))


def _filled(sample: Sample, value: Floats | float) -> Floats:
    return np.full((sample.space.periods, sample.choices, sample.space.size), value)


def _known(sample: Sample, given: Any) -> Floats:
    space, labels = sample.space, sample.model.labels
    table = given.probabilities if isinstance(given, Solution) else given
    if isinstance(table, pd.DataFrame):
        table = table.rename(columns=str)
        table = table.reindex(index=space.index(), columns=labels) if table.index.is_unique else None
    try:
        p = np.asarray(table, dtype=float)
    except (TypeError, ValueError):
        p = np.empty(0)
    if p.shape != (space.periods * space.size, len(labels)) or np.isnan(p).any():
        raise InputError(
            'first_stage must be "frequencies", "logit", a list of the logit\'s terms, or a table shaped and '
            "labelled like a solution's probabilities."
        )
    if (bad := np.flatnonzero((p <= 0).any(axis=1) | ~(np.abs(p.sum(axis=1) - 1) <= 1e-6))).size:
        raise InputError(
            f"first_stage: the probabilities at {space.describe(bad[0] % space.size, bad[0] // space.size)} "
            "must all be above 0, and sum to 1."
        )
    return p.reshape(space.periods, space.size, -1).transpose(0, 2, 1).copy()
