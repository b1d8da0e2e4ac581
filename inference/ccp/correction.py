"""How the error in estimated probabilities and transitions passes to the second stage.

Each row's influence is its own score, plus its effect on what was estimated first times the slope of the estimating
equations in that.
"""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.inference.ccp.first_stage.probabilities import FirstStage
from choicezoo.inference.ccp.transitions.fitted import Transitions
from choicezoo.inference.ccp.valuation.recursions import Valuation


class Correction:
    """The slopes, in the first stage and the transitions, of a quantity with these `slopes` in the values.

    `slopes` is (column, choice, cell). With `direct`, the quantity depends on the values less the first stage's log
    probabilities.
    """

    def __init__(
        self,
        valuation: Valuation,
        point: Floats,
        slopes: Floats,
        transitions: Transitions,
        first_stage: FirstStage | None = None,
        direct: bool = False,
    ) -> None:
        self._sample, self._transitions, self._stage = valuation.sample, transitions, first_stage
        self._on_stage = np.zeros((len(slopes), 0 if first_stage is None else first_stage.size))
        self._on_transitions = np.zeros((len(transitions.point), len(slopes)))
        if not np.isfinite(slopes).all() or not self._on_stage.size + self._on_transitions.size:
            return
        valuation.pull_back(point, slopes, self)
        if direct and first_stage is not None:
            first_stage.pull_back_cells(-slopes, self._on_stage)

    def in_log_p(self, period: int, slopes: Floats) -> None:
        if self._stage is not None and self._on_stage.size:
            self._stage.pull_back(period, slopes, self._on_stage)

    def in_motion(self, period: int, mass: Floats, values: Floats) -> None:
        if self._on_transitions.size:
            self._on_transitions += self._transitions.slopes(period, mass, values)

    @property
    def influence(self) -> Floats:
        """Each panel row's effect on the quantity, as (row, column)."""
        out = np.zeros((len(self._sample.panel.rows), len(self._on_stage)))
        if self._stage is not None and self._on_stage.size:
            out += self._stage.influence(self._on_stage)
        if self._on_transitions.size:
            out += self._transitions.influence(self._on_transitions)
        return out

    @property
    def smoothing(self) -> Floats:
        """The covariance of the bias that the first stage's smoothing may leave in the quantity."""
        if self._stage is None or not self._on_stage.size:
            return np.zeros((len(self._on_stage),) * 2)
        return self._stage.smoothing(self._on_stage)
