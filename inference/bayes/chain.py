"""One chain of the hierarchical sampler: its start, its tuning and its draws. `gibbs_kernels` has the moves."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.inference.bayes import gibbs_kernels
from choicezoo.inference.bayes.gibbs_kernels import DIVERGING, Record
from choicezoo.inference.bayes.gibbs_state import CENTRED, NON_CENTRED
from choicezoo.inference.bayes.hierarchy import Hierarchy
from choicezoo.inference.bayes.sampled import NOT_FINITE

SWEEPS = 8  # for each step of tuning
# In posterior standard deviations, so a quarter turn is 1.6. A move of the parameters gains by overshooting that.
# A respondent's does not, since a half turn only flips their normals, and a sigma depends on the squares.
LENGTHS, _OWN_LENGTH = np.array([2.0, 2.3]), 1.3
_MOST_OWN_LEAPS = 6
# The shares of the tuning after which the scales are measured again. The rule of integration is settled half way.
_EARLY_WINDOWS, _LATE_WINDOWS = (0.04, 0.06, 0.1, 0.2), (0.4,)
_LAST_WINDOW = 0.2
_MOST_WINDOW = 2**23
# Float32 may change the log-likelihood by this much, as a root sum of squares over the respondents.
_MOST_ROUNDING = 0.005


@dataclass(frozen=True)
class ChainSettings:
    """`goal` is the chance of accepting that the step sizes are tuned to."""

    draws: int
    tune: int
    goal: float
    keep_tastes: bool


class Chain:
    """Call `begin`, `settle` and `draw` in turn. Each raises InterruptedError soon after `stop` is set.

    Attributes
    ----------
    points
        The coordinates in the latest window of tuning, or after `draw` those that are kept, as (draw, coordinate).
    tastes, statistics
        After `draw`, the latent tastes as (draw, taste, respondent), and the statistics as (draw, statistic).
    spacing
        The sweeps between those draws.
    """

    def __init__(
        self, hierarchy: Hierarchy, settings: ChainSettings, seed: list[int], stop: threading.Event
    ) -> None:
        self._hierarchy, self._settings, self._stop = hierarchy, settings, stop
        self._random, self.state = np.random.default_rng(seed), hierarchy.new_state()
        self._errors: list[BaseException] = []
        self.sweeps_done, self._seconds_per_sweep = 0, 1.0
        self._leaps = 3  # of a respondent's move
        self.points = np.zeros((0, len(self.state.point)))

    def begin(self, start: Floats) -> None:
        """Start from a point of this chain's own, and find the rough scales."""
        state, random = self.state, self._random
        tastes, count, classes = len(state.latent), len(state.order), len(state.members)
        self._bind(single=False)
        state.members[:, :count] = np.eye(classes)[random.integers(classes, size=count)].T
        for spread in (0.3, 0.1, 0.01, 0.0):
            state.point[:] = start + spread * random.uniform(-1, 1, len(start))
            state.basis[-tastes:, :count] = 3 * spread * random.standard_normal((tastes, count))
            value, slope = self._probe(NON_CENTRED, state.point[None])
            if np.isfinite(value + slope.sum()):
                break
        else:
            raise InputError(NOT_FINITE)
        self._set_metrics([self._curvatures()])
        self._tune(_EARLY_WINDOWS[0], looks=1)
        for share in _EARLY_WINDOWS[1:]:
            self._bind(single=self.allows_float32())
            self._tune(share, looks=1)
        self._bind(single=False)

    def allows_float32(self) -> bool:
        """Whether it hardly changes the respondents' log-likelihoods here."""
        return self._hierarchy.likelihood.has_single and self.rounding() < _MOST_ROUNDING

    def rounding(self) -> float:
        """How far float32 changes the respondents' log-likelihoods here, as a root sum of squares. It may be NaN."""
        values = []
        for single in (True, False):
            self._bind(single=single)
            self._probe(NON_CENTRED, self.state.point[None])
            values.append(self.state.values + 0 * self.state.slopes.sum(axis=0))
        return float(np.linalg.norm(values[0] - values[1]))

    def settle(self, *, single: bool) -> None:
        """Tune under the final rule. With `single`, the likelihood is in float32 from here on."""
        self._bind(single=single)
        for share in _LATE_WINDOWS:
            self._tune(share, looks=int(np.clip(150 // len(self.state.point), 2, 12)))
        last = max(round(_LAST_WINDOW * self._settings.tune * SWEEPS / 2), 1)
        for rate in (0.05, 0.02):
            self._run(last, 1, rate)

    def draw(self, spacing: int) -> None:
        """Keep draws that are so many sweeps apart."""
        self.spacing = spacing
        self.points, self.tastes, self.statistics = self._draws(self._settings.draws)

    def run_as_long_again(self) -> None:
        """Keep every second draw, ending with the latest, and make up their number at the new spacing."""
        odd = len(self.points) % 2
        earlier, kept = slice(odd, None, 2), slice(odd + 1, None, 2)
        diverged = np.maximum(self.statistics[earlier, DIVERGING], self.statistics[kept, DIVERGING])
        self.statistics[kept, DIVERGING], self.spacing = diverged, 2 * self.spacing
        old = self.points, self.tastes, self.statistics
        new = self._draws(len(self.points) - len(diverged))
        self.points, self.tastes, self.statistics = (
            np.concatenate([before[kept], after]) for before, after in zip(old, new, strict=True)
        )

    def _draws(self, count: int) -> tuple[Floats, Floats, Floats]:
        record = self._run(count, self.spacing, 0.0, tastes=self._settings.keep_tastes)
        return record.points, record.tastes.take(np.argsort(self.state.order), axis=2), record.statistics

    def _bind(self, *, single: bool) -> None:
        self._bound = self._hierarchy.bind(self.state, self._errors)
        self._float64_calls = self.state.calls.copy()
        if single:
            self._bound += self._hierarchy.bind(self.state, self._errors, single=True)

    def _tune(self, share: float, looks: int) -> None:
        """Run a share of the tuning, and take the scales from it. The curvature is measured `looks` times."""
        state, sweeps = self.state, max(round(share * self._settings.tune * SWEEPS / looks), 2)
        apart = min(sweeps * looks * state.latent.size // _MOST_WINDOW + 1, sweeps // 2)
        records, curvatures = [], []
        for _ in range(looks):
            records.append(self._run(sweeps // apart, apart, 0.1, tastes=True, forces=True))
            curvatures.append(self._curvatures())
        whole = Record(*map(np.concatenate, zip(*records, strict=True)))
        self.points = whole.points
        typical_step = np.median(state.sizes[: len(state.order)])
        self._leaps = int(np.clip(np.ceil(_OWN_LENGTH / typical_step), 2, _MOST_OWN_LEAPS))
        state.roots[:] = _respondents_roots(whole.tastes, whole.forces).reshape(state.roots.shape)
        self._set_metrics(curvatures)

    def _run(
        self, draws: int, sweeps: int, rate: float, *, tastes: bool = False, forces: bool = False
    ) -> Record:
        state, lengths = self.state, LENGTHS * [self._hierarchy.movable.any(), True]
        record, done = self._record(draws, tastes=tastes, forces=forces), 0
        # Only once: doing it for each piece would round differently, and the pieces' lengths follow the clock.
        self._probe(NON_CENTRED, state.point[None])
        while done < draws:  # in pieces of about a tenth of a second, so that it can be stopped
            count = min(int(0.1 / (self._seconds_per_sweep * sweeps)) + 1, draws - done)
            part, started = Record(*(array[done : done + count] for array in record)), time.perf_counter()
            gibbs_kernels.run(
                state, self._random, sweeps, self._leaps, lengths, rate, self._settings.goal, part, -1
            )
            self._check()
            self._seconds_per_sweep = max(time.perf_counter() - started, 1e-6) / (count * sweeps)
            done, self.sweeps_done = done + count, self.sweeps_done + count * sweeps
        return record

    def _record(self, draws: int, *, tastes: bool = False, forces: bool = False) -> Record:
        return Record(
            np.empty((draws, len(self.state.point))),
            np.empty((draws * tastes, *self.state.latent.shape)),
            np.empty((draws * forces, *self.state.latent.shape)),
            np.zeros((draws, 4)),
        )

    def _probe(self, move: int, points: Floats) -> tuple[Floats, Floats]:
        """A move's target and its gradient at each row of `points`. The state is left at the last."""
        record = self._record(len(points))
        record.points[:] = points
        gibbs_kernels.run(self.state, self._random, 0, 0, LENGTHS, 0.0, 0.0, record, move)
        self._check()
        return record.statistics[:, 0], record.points

    def _check(self) -> None:
        if self._errors:
            raise self._errors[0]
        if self._stop.is_set():
            raise InterruptedError

    def _moved(self, move: int) -> Ints:
        return np.flatnonzero(self._hierarchy.movable | (move == NON_CENTRED))

    def _curvatures(self) -> list[Floats]:
        """Of each move's target. They are differences, which need float64."""
        calls = self.state.calls.copy()
        self.state.calls[:] = self._float64_calls
        found = [self._curvature(move) for move in (CENTRED, NON_CENTRED)]
        self.state.calls[:] = calls
        return found

    def _curvature(self, move: int) -> Floats:
        """Minus the Hessian of a move's target, with each eigenvalue made positive."""
        origin, moved = self.state.point, self._moved(move)
        points = np.vstack([origin + 1e-6 * np.eye(len(origin))[moved], origin])
        slopes = self._probe(move, points)[1][:, moved]
        hessian = np.nan_to_num((slopes[:-1] - slopes[-1]) / 1e-6, posinf=0.0, neginf=0.0)
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray(directions * np.abs(sizes) @ directions.T)

    def _set_metrics(self, curvatures: list[list[Floats]]) -> None:
        """From the mean of several looks at `_curvatures`."""
        for move in (CENTRED, NON_CENTRED):
            moved = self._moved(move)
            sizes, directions = np.linalg.eigh(np.mean([look[move] for look in curvatures], axis=0))
            root = directions / np.sqrt(np.maximum(sizes, 0.01)) @ directions.T
            self.state.metrics[move][np.ix_(moved, moved)] = (root + root.T) / 2


def _respondents_roots(normals: Floats, forces: Floats) -> Floats:
    """A root of each respondent's covariance, as (taste, taste, respondent). Both inputs are by draw first.

    The draws' covariance is too wide where the posterior has a wall, and the inverse of the forces' is too narrow
    along its tails. This is their geometric mean, which for a normal is exact from few draws.
    """
    count, tastes = normals.shape[:2]

    def covariance(x: Floats) -> Floats:
        x, products = x - x.mean(axis=0), np.empty((x.shape[2], tastes, tastes))
        for i in range(tastes):
            products[:, i, : i + 1] = products[:, : i + 1, i] = np.einsum(
                "dn,djn->nj", x[:, i], x[:, : i + 1]
            )
        return np.asarray((products + np.eye(tastes)) / (count + 1))

    lower = np.linalg.cholesky(covariance(normals))
    sizes, directions = np.linalg.eigh(lower.swapaxes(1, 2) @ covariance(forces) @ lower)
    half = lower @ directions * np.maximum(sizes, 1e-8)[:, None] ** -0.25
    return np.asarray(np.linalg.cholesky(half @ half.swapaxes(1, 2)).transpose(1, 2, 0))
