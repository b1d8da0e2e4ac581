"""The hierarchical formulation: chains that sample each respondent's tastes too. `gibbs_kernels` has the moves."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.bayes import gibbs_kernels
from choicezoo.inference.bayes.gibbs_kernels import CENTRED, NON_CENTRED
from choicezoo.inference.bayes.hierarchy import Hierarchy
from choicezoo.inference.bayes.sampled import NOT_FINITE, Sampled
from choicezoo.inference.progress import report
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.compiler.threads import thread_count, using_threads
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.specification.binding import Setup

SWEEPS = 8  # for each step of tuning, and for each draw that is kept unless `_sweeps_for_a_draw` knows better
# Keeping a draw costs about as much as a few sweeps, since the respondents' log-likelihoods are found for it.
_FEWEST_SWEEPS, _MOST_SWEEPS = 6, 20
_ENOUGH_TO_MEASURE = 600  # sweeps at the end of the tuning, over all chains
LEAPS = 4  # of a respondent's move
# In posterior standard deviations. A centred move is cheap, and one past a quarter turn overshoots, which helps.
LENGTHS = np.array([2.0, 1.0])
# The shares of the tuning after which the scales are measured again. The rule of integration is settled half way.
_EARLY_WINDOWS, _LATE_WINDOWS = (0.04, 0.06, 0.1, 0.2), (0.4,)
_LAST_WINDOW = 0.2
_MOST_TASTES = 2**27  # numbers, which is 1 GB
_MOST_WINDOW = 2**23


@dataclass(frozen=True)
class _Settings:
    draws: int
    tune: int
    goal: float
    keep_tastes: bool


class _Chain:
    def __init__(
        self, hierarchy: Hierarchy, settings: _Settings, seed: list[int], stop: threading.Event
    ) -> None:
        self._hierarchy, self._settings, self._stop = hierarchy, settings, stop
        self._random, self.state = np.random.default_rng(seed), hierarchy.new_state()
        self._errors: list[BaseException] = []
        self.sweeps_done, self._seconds_per_draw = 0, 1.0
        self.points = np.zeros((0, len(self.state.point)))

    def begin(self, start: Floats) -> None:
        """Start from a point of this chain's own, and find the rough scales."""
        state, random, tastes = self.state, self._random, len(self.state.latent)
        self._bound = self._hierarchy.bind(state, self._errors)
        state.members[:] = np.eye(len(state.members))[
            random.integers(len(state.members), size=len(state.values))
        ].T
        for spread in (0.3, 0.1, 0.01, 0.0):
            state.point[:] = start + spread * random.uniform(-1, 1, len(start))
            state.basis[-tastes:] = 3 * spread * random.standard_normal(state.latent.shape)
            if np.isfinite(self._probe(NON_CENTRED) + state.slope.sum()):
                break
        else:
            raise InputError(NOT_FINITE)
        state.metrics[:] = [self._root(move, [self._curvature(move)]) for move in (CENTRED, NON_CENTRED)]
        for share in _EARLY_WINDOWS:
            self._tune(share, looks=1)

    def settle(self) -> None:
        """Tune under the final rule."""
        self._bound = self._hierarchy.bind(self.state, self._errors)
        for share in _LATE_WINDOWS:
            self._tune(share, looks=int(np.clip(150 // len(self.state.point), 2, 12)))
        last = max(round(_LAST_WINDOW * self._settings.tune * SWEEPS / 2), 1)
        self.points = np.concatenate([self._run(last, 1, rate)[0] for rate in (0.05, 0.02)])

    def draw(self, sweeps: int) -> None:
        self.points, self.tastes, _, self.statistics = self._run(
            self._settings.draws, sweeps, 0.0, tastes=self._settings.keep_tastes
        )

    def _tune(self, share: float, looks: int) -> None:
        """Run a share of the tuning, and take the scales from it. The curvature is measured `looks` times."""
        state, sweeps = self.state, max(round(share * self._settings.tune * SWEEPS / looks), 2)
        apart = min(sweeps * looks * state.latent.size // _MOST_WINDOW + 1, sweeps // 2)
        parts, curvatures = [], []
        for _ in range(looks):
            parts.append(self._run(sweeps // apart, apart, 0.1, tastes=True, forces=True))
            curvatures.append([self._curvature(move) for move in (CENTRED, NON_CENTRED)])
        self.points, normals, forces = (np.concatenate([part[i] for part in parts]) for i in range(3))
        state.roots[:] = _respondents_roots(normals, forces)
        state.metrics[:] = [
            self._root(move, [x[move] for x in curvatures]) for move in (CENTRED, NON_CENTRED)
        ]

    def _run(
        self, draws: int, sweeps: int, rate: float, *, tastes: bool = False, forces: bool = False
    ) -> tuple[Floats, ...]:
        state, lengths = self.state, LENGTHS * [self._hierarchy.movable.any(), True]
        out = (
            np.empty((draws, len(state.point))),
            np.empty((draws * tastes, *state.latent.shape)),
            np.empty((draws * forces, *state.latent.shape)),
            np.zeros((draws, 4)),
        )
        done = 0
        while done < draws:  # in pieces of about a tenth of a second, so that it can be stopped
            count, started = int(0.1 / (self._seconds_per_draw * sweeps)) + 1, time.perf_counter()
            part: Any = tuple(array[done : done + count] for array in out)
            gibbs_kernels.run(
                state, self._random, sweeps, LEAPS, lengths, rate, self._settings.goal, part, -1
            )
            self._check()
            self._seconds_per_draw = max(time.perf_counter() - started, 1e-6) / (len(part[0]) * sweeps)
            done, self.sweeps_done = done + count, self.sweeps_done + len(part[0]) * sweeps
        return out

    def _probe(self, move: int) -> float:
        nothing = np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.empty((0, 0))
        value = gibbs_kernels.run(self.state, self._random, 0, 0, LENGTHS, 0.0, 0.0, nothing, move)
        self._check()
        return value

    def _check(self) -> None:
        if self._errors:
            raise self._errors[0]
        if self._stop.is_set():
            raise InterruptedError

    def _moved(self, move: int) -> np.ndarray:
        return np.flatnonzero(self._hierarchy.movable | (move == NON_CENTRED))

    def _curvature(self, move: int) -> Floats:
        """Minus the Hessian of a move's target by differences, with each eigenvalue made positive."""
        state, moved = self.state, self._moved(move)
        origin, slopes = state.point.copy(), []
        for index in (*moved, None):
            state.point[:] = origin + 1e-6 * (np.arange(len(origin)) == index)
            self._probe(move)
            slopes.append(state.slope[moved])
        hessian = np.nan_to_num((np.array(slopes)[:-1] - slopes[-1]) / 1e-6, posinf=0.0, neginf=0.0)
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return np.asarray(directions * np.abs(sizes) @ directions.T)

    def _root(self, move: int, curvatures: list[Floats]) -> Floats:
        root, moved = np.zeros(self.state.metrics.shape[1:]), self._moved(move)
        sizes, directions = np.linalg.eigh(np.mean(curvatures, axis=0))
        root[np.ix_(moved, moved)] = directions / np.sqrt(np.maximum(sizes, 0.01))
        return root


def _respondents_roots(normals: Floats, forces: Floats) -> Floats:
    """A root of each respondent's covariance, as (taste, taste, respondent). Both inputs are by draw first.

    The draws' covariance is too wide where the posterior has a wall, and the inverse of the forces' is too narrow
    along its tails. This is their geometric mean, which for a normal is exact from few draws.
    """
    count, tastes = normals.shape[:2]

    def covariance(x: Floats) -> Floats:
        x = np.ascontiguousarray((x - x.mean(axis=0)).transpose(2, 1, 0))
        return np.asarray((x @ x.swapaxes(1, 2) + np.eye(tastes)) / (count + 1))

    lower = np.linalg.cholesky(covariance(normals))
    sizes, directions = np.linalg.eigh(lower.swapaxes(1, 2) @ covariance(forces) @ lower)
    half = lower @ directions * np.maximum(sizes, 1e-8)[:, None] ** -0.25
    return np.asarray(np.linalg.cholesky(half @ half.swapaxes(1, 2)).transpose(1, 2, 0))


def sample_hierarchical(
    setup: Setup, coordinates: Coordinates, start: Floats, settings: dict[str, Any], with_tastes: bool
) -> Sampled:
    """`start` are raw parameters, and need not be near the posterior."""
    space, seed, stop = coordinates.priors.space, settings["seed"], threading.Event()
    rule = AdaptiveRule.initial(setup, False, None, {}, seed)
    hierarchy = Hierarchy(rule.at(start), coordinates)
    size = settings["chains"] * settings["draws"] * setup.choices.n_respondents * len(hierarchy.varying)
    keep = with_tastes and size <= _MOST_TASTES and hierarchy.classes == setup.model.classes
    # A move has a few steps and cannot diverge unseen, so it is best at a lower chance than NUTS is.
    own = _Settings(
        settings["draws"], settings["tune"], 1 - 1.5 * (1 - max(settings["target_accept"], 0.5)), keep
    )
    chains = [_Chain(hierarchy, own, [seed, 7, index], stop) for index in range(settings["chains"])]
    total = len(chains) * SWEEPS * (own.draws + own.tune)

    def in_threads(job: Callable[[_Chain], None]) -> None:
        with using_threads(1):
            serial = copy_context()
        with ThreadPoolExecutor(thread_count()) as pool:
            try:
                futures = [pool.submit(serial.copy().run, job, chain) for chain in chains]
                while wait(futures, timeout=0.5).not_done:
                    report(f"Sampling: {sum(chain.sweeps_done for chain in chains):,} of {total:,} sweeps")
            except BaseException:
                stop.set()
                raise
        for future in futures:
            future.result()

    point = coordinates.of(start)
    in_threads(lambda chain: chain.begin(point))
    if len(setup.model.tastes.levels) > 1:  # quadrature must be fine enough for the largest sigmas
        raws = coordinates.values(np.concatenate([chain.points for chain in chains]))[0]
        wide = np.where(space.kinds == "sigma", np.quantile(raws, 0.9, axis=0), np.median(raws, axis=0))
        hierarchy.use(rule.at(wide))
    in_threads(_Chain.settle)
    sweeps = _sweeps_for_a_draw(np.array([chain.points for chain in chains]))
    total = sum(chain.sweeps_done + sweeps * own.draws for chain in chains)
    in_threads(lambda chain: chain.draw(sweeps))

    statistics = np.array([chain.statistics for chain in chains])
    names = "acceptance_rate", "acceptance_rate_centred", "acceptance_rate_non_centred"
    by_draw = {name: statistics[..., index] for index, name in enumerate(names)}
    by_draw["diverging"] = statistics[..., gibbs_kernels.DIVERGING] > 0
    points = np.array([chain.points for chain in chains])
    tastes = _tastes(hierarchy, points, np.concatenate([chain.tastes for chain in chains])) if keep else None
    return Sampled(points, by_draw, hierarchy.rule, tastes)


def _sweeps_for_a_draw(points: Floats) -> int:
    """Half the slowest coordinate's autocorrelation time. `points` is (chain, sweep, coordinate).

    Draws that are further apart are nearly independent, so the sweeps between them would be wasted.
    """
    count = points.shape[0] * points.shape[1]
    if count < _ENOUGH_TO_MEASURE:
        return SWEEPS
    effective = np.nanmin(array_stats.ess(points, chain_axis=0, draw_axis=1), initial=count)
    return int(np.clip(round(count / effective / 2), _FEWEST_SWEEPS, _MOST_SWEEPS))


def _tastes(hierarchy: Hierarchy, points: Floats, latent: Floats) -> dict[str, Floats]:
    """Each coefficient's mean over a respondent's tasks, as (draw, respondent)."""
    space, tastes = hierarchy.space, hierarchy.setup.model.tastes
    raws = hierarchy.coordinates.values(points.reshape(-1, points.shape[2]))[0]
    values = dict(zip(tastes.draws("inter"), latent.swapaxes(0, 1), strict=True)) | hierarchy.setup.columns
    scope, found = space.scope(raws.T[:, :, None], values, 0, hierarchy.centred), {}
    for name in hierarchy.varying:
        coefficient = tastes.coefficients[name]
        found[name] = scope[name]
        if len(coefficient.levels) > 1 and coefficient.transform != "x":
            sds = np.sqrt(sum(scope[f"@{name}.sigma_{level}"][:, 0] ** 2 for level in coefficient.levels[1:]))
            rows = zip(scope[f"%latent.{name}"], sds.tolist(), strict=True)
            found[name] = np.array([coefficient.moments(row, sd)[0] for row, sd in rows])
    return found
