"""The first stage: choice probabilities in every cell, and how each row of the data moves them."""

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of
from choicezoo.inference.ccp.first_stage.flexible import RIDGE, FlexibleLogit, fit_polynomial
from choicezoo.inference.ccp.first_stage.terms import given_terms
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.bellman import log_shares
from choicezoo.models.dynamic.menu import UNAVAILABLE
from choicezoo.models.dynamic.solution import Solution

# A choice seen this often in a cell has a log frequency that is roughly normal.
_WELL_SEEN = 5
KINDS = ("spline", "frequencies", "logit")


class FirstStage:
    """Probabilities that are taken as known. `log_p` is (period, choice, state), and always finite.

    `size` counts the numbers that were estimated. Slopes in them are (column, number).
    """

    name, size = "given", 0

    def __init__(self, sample: Sample, log_p: Floats) -> None:
        self.sample, self.log_p = sample, log_p
        self.warnings: list[str] = []
        self.statistics: dict[str, int] = {}
        self.smoothed = np.zeros(len(sample.states), dtype=bool)

    @property
    def complete(self) -> bool:
        """Whether the probabilities reach the end of the horizon."""
        return type(self) is FirstStage or self.sample.complete

    def pull_back(self, period: int, slopes: Floats, out: Floats) -> None:
        """Add to `out` what (column, choice, state) slopes in one period's log probabilities come to."""

    def pull_back_cells(self, slopes: Floats, out: Floats) -> None:
        """Likewise, for (column, choice, cell) slopes."""

    def influence(self, slopes: Floats) -> Floats:
        """Each panel row's effect, through the probabilities, on each column."""
        return np.zeros((len(self.sample.panel.rows), len(slopes)))

    def smoothing(self, slopes: Floats) -> Floats:
        """The covariance of the bias that a penalty may leave in the columns."""
        return np.zeros((len(slopes), len(slopes)))


class CellFrequencies(FirstStage):
    """Miller's eq. 1. A cell in which some choice is never seen gets one more observation, split among the
    choices by their shares in the whole sample."""

    name = "frequencies"

    def __init__(self, sample: Sample) -> None:
        counts = sample.counts()
        shares = counts.sum(axis=1, keepdims=True) / counts.sum()
        super().__init__(sample, _filled(sample, np.log(shares)))
        self.size, self.smoothed = counts.size, ((counts == 0) & sample.available).any(axis=0)
        shares = shares * sample.available
        counts = counts + self.smoothed * shares / shares.sum(axis=0)
        self._totals = counts.sum(axis=0)
        self._p = np.where(sample.available, counts / self._totals, 1.0)
        self.log_p[sample.periods, :, sample.states] = np.where(
            sample.available, np.log(self._p), UNAVAILABLE
        ).T
        cells = (sample.last - sample.first + 1) * sample.space.size
        empty, extreme = cells - len(sample.states), int(self.smoothed.sum())
        self.statistics = {"n_empty_cells": empty, "n_smoothed_cells": extreme}
        if empty or extreme:
            self.warnings.append(
                f"Of the first stage's {cells:,} cells, {empty:,} are empty and {extreme:,} have a frequency of 0. "
                "Each was given one more observation, split by the sample's choice shares. The standard errors "
                'do not cover the bias from this. With many such cells, use first_stage="spline" or the nfxp '
                "estimator."
            )

    def pull_back(self, period: int, slopes: Floats, out: Floats) -> None:
        cells = self.sample.cells_of(period)
        out.reshape(len(out), *self._p.shape)[:, :, cells] += slopes[:, :, self.sample.states[cells]]

    def pull_back_cells(self, slopes: Floats, out: Floats) -> None:
        out += slopes.reshape(out.shape)

    def influence(self, slopes: Floats) -> Floats:
        slopes = slopes.reshape(len(slopes), *self._p.shape)
        return self.sample.by_row((slopes / self._p - slopes.sum(axis=1, keepdims=True)) / self._totals)


class LogitStage(FirstStage):
    """The probabilities of a fitted logit."""

    def __init__(self, logit: FlexibleLogit, coefficients: Floats) -> None:
        super().__init__(logit.sample, _filled(logit.sample, np.zeros((logit.sample.choices, 1))))
        self.logit, self.size, self.name = logit, len(coefficients), f"logit with {logit.shape[1]} terms"
        self.move_to(coefficients)

    def move_to(self, coefficients: Floats) -> None:
        self.coefficients, self.at_cells = coefficients, self.logit.at_cells(coefficients)
        self.logit.on_grid(coefficients, self.log_p)
        self._information: Floats | None = None

    @property
    def information(self) -> Floats:
        if self._information is None:
            self._information = self.logit.information(self.at_cells, self.sample.counts())
        return self._information

    def pull_back(self, period: int, slopes: Floats, out: Floats) -> None:
        out += self.logit.pull_back(period, self.log_p[period], slopes)

    def pull_back_cells(self, slopes: Floats, out: Floats) -> None:
        out += self.logit.pull_back_cells(self.at_cells, slopes)

    def influence(self, slopes: Floats) -> Floats:
        directions = np.linalg.solve(self.information, slopes.T).T
        return self.sample.by_row(self.logit.scores(self.at_cells, directions))

    def smoothing(self, slopes: Floats) -> Floats:
        """Wahba (1983): the mean squared bias, were the coefficients drawn from the penalty's prior."""
        directions = np.linalg.solve(self.information, slopes.T).T
        return np.asarray((self.logit.penalised(directions) - RIDGE * directions) @ directions.T)

    def examine(self) -> None:
        """Warn if the terms separate the choices, or miss their frequencies."""
        counts, available = self.sample.counts(), self.sample.available

        def undetermined(information: Floats) -> int:
            return int((np.linalg.eigvalsh(information) < 100 * RIDGE).sum())

        # A term can also be undetermined because it is 0 wherever its choice is available.
        even = log_shares(np.where(available, 0.0, UNAVAILABLE))
        count = undetermined(self.information)
        if count and count > undetermined(self.logit.information(even, counts)):
            self.warnings.append(
                "The first-stage logit's terms separate the choices, so that some probabilities tend to 0 or 1. "
                "A weak penalty keeps them inside, but the estimates may rest on that penalty. Use fewer terms "
                "in first_stage, or the nfxp estimator."
            )
        expected = counts.sum(axis=0) * np.exp(self.at_cells)
        # Unequal weights make a cell worth fewer observations.
        worth = counts.sum(axis=0) / np.bincount(self.sample.cell[0], self.sample.weights**2)
        full = ((expected * worth >= _WELL_SEEN) | ~available).all(axis=0)
        pearson = (worth * (counts - expected) ** 2 / np.where(available, expected, 1.0))[:, full].sum()
        # No degrees of freedom are deducted for the fit, so the test errs on the side of silence.
        freedom = (available[:, full].sum(axis=0) - 1).sum()
        if freedom and special.chdtrc(freedom, pearson) < 1e-3:
            self.warnings.append(
                f"The first-stage logit does not fit the observed frequencies (Pearson's chi-squared is {pearson:.0f} "
                f"in {full.sum():,} well-filled cells), which biases the estimates. Give first_stage more terms, "
                'or use "frequencies".'
            )


def default_kind(sample: Sample) -> str:
    """Frequencies if every available choice is well seen in every cell, and otherwise the spline."""
    cells = (sample.last - sample.first + 1) * sample.space.size
    seen = np.bincount(sample.slot[0], minlength=sample.available.size)[sample.available.ravel()]
    return "frequencies" if len(sample.states) == cells and seen.min() >= _WELL_SEEN else "spline"


def first_stage_of(sample: Sample, given: object) -> FirstStage:
    """Any first stage but the spline, whose smoothing depends on the estimator."""
    if isinstance(given, str):
        if one_of("first_stage", given, KINDS) == "frequencies":
            return CellFrequencies(sample)
        stage = LogitStage(*fit_polynomial(sample))
    elif isinstance(given, list | tuple) and all(isinstance(term, str) for term in given):
        logit = FlexibleLogit(sample, given_terms(sample, given))
        stage = LogitStage(logit, logit.fit(sample.counts()))
    else:
        return FirstStage(sample, _known(sample, given))
    if sample.model.types is None:
        stage.examine()
    return stage


def _filled(sample: Sample, index: Floats) -> Floats:
    """The log probabilities of a logit with this (choice, 1) index, in every period and state."""
    shape = sample.space.periods, sample.choices, sample.space.size
    values = np.where(sample.model.menu.available, index, UNAVAILABLE)
    return np.broadcast_to(log_shares(values, axis=1), shape).copy()


def _known(sample: Sample, given: object) -> Floats:
    """The logs of probabilities that the user gives."""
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
            'first_stage must be "spline", "frequencies", "logit", a list of the logit\'s terms, or a table shaped and '
            "labelled like a solution's probabilities."
        )
    p, available = p.reshape(space.periods, space.size, -1).transpose(0, 2, 1), sample.model.menu.available
    bad = np.where(available, p <= 0, p != 0).any(axis=1) | ~(np.abs(p.sum(axis=1) - 1) <= 1e-6)
    if bad.any():
        period, state = np.argwhere(bad)[0]
        raise InputError(
            f"first_stage: the probabilities at {space.describe(state, period)} must all be above 0, and sum to 1."
            + (" Those of unavailable choices must be 0." if sample.model.menu.restricted else "")
        )
    return np.ascontiguousarray(np.where(available, np.log(p), UNAVAILABLE))
