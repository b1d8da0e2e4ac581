"""The hierarchical formulation: chains that sample each respondent's tastes too. `chain` tunes and runs one."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context

import numpy as np
from arviz_stats.base import array_stats

from choicezoo.data.arrays import Floats
from choicezoo.inference.bayes import gibbs_kernels
from choicezoo.inference.bayes.chain import SWEEPS, Chain, ChainSettings
from choicezoo.inference.bayes.hierarchy import Hierarchy
from choicezoo.inference.bayes.sampled import Sampled, SamplerSettings
from choicezoo.inference.progress import report
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.compiler.threads import thread_count, using_threads
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.specification.binding import Setup

# Keeping a draw costs about as much as a few sweeps, since the respondents' log-likelihoods are found for it.
_FEWEST_SWEEPS, _MOST_SWEEPS = 5, 40
# The chains are doubled until the least effective sample size is this share of the draws, if there are enough to tell.
_EFFECTIVE_SHARE, _ENOUGH_TO_MEASURE = 0.4, 100
_MOST_TASTES = 2**27  # numbers, which is 1 GB


def sample_hierarchical(
    setup: Setup, coordinates: Coordinates, start: Floats, settings: SamplerSettings, with_tastes: bool
) -> Sampled:
    """`start` are raw parameters, and need not be near the posterior."""
    space, seed, stop = coordinates.priors.space, settings["seed"], threading.Event()
    rule = AdaptiveRule.initial(setup, False, None, {}, seed)
    hierarchy = Hierarchy(rule.at(start), coordinates)
    size = settings["chains"] * settings["draws"] * setup.choices.n_respondents * len(hierarchy.varying)
    keep = with_tastes and size <= _MOST_TASTES and hierarchy.classes == setup.model.classes
    # A move has a few steps and cannot diverge unseen, so it is best at a lower chance than NUTS is.
    own = ChainSettings(
        settings["draws"], settings["tune"], 1 - 1.5 * (1 - max(settings["target_accept"], 0.5)), keep
    )
    chains = [Chain(hierarchy, own, [seed, 7, index], stop) for index in range(settings["chains"])]
    total = len(chains) * (SWEEPS * own.tune + _FEWEST_SWEEPS * own.draws)

    def in_threads(job: Callable[[Chain], None]) -> None:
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
    single = all(chain.allows_float32() for chain in chains)
    in_threads(lambda chain: chain.settle(single=single))
    in_threads(lambda chain: chain.draw(_FEWEST_SWEEPS))
    while chains[0].spacing < _MOST_SWEEPS and _too_alike(np.array([chain.points for chain in chains])):
        total += len(chains) * chains[0].spacing * 2 * (own.draws - own.draws // 2)
        in_threads(Chain.run_as_long_again)

    statistics = np.array([chain.statistics for chain in chains])
    names = "acceptance_rate", "acceptance_rate_centred", "acceptance_rate_non_centred"
    by_draw = {name: statistics[..., index] for index, name in enumerate(names)}
    by_draw["diverging"] = statistics[..., gibbs_kernels.DIVERGING] > 0
    points = np.array([chain.points for chain in chains])
    tastes = _tastes(hierarchy, points, np.concatenate([chain.tastes for chain in chains])) if keep else None
    return Sampled(points, by_draw, hierarchy.rule, tastes)


def _too_alike(points: Floats) -> bool:
    """Whether the slowest coordinate needs draws further apart. `points` is (chain, draw, coordinate)."""
    count = points.shape[0] * points.shape[1]
    if count < _ENOUGH_TO_MEASURE:
        return False
    effective = np.nanmin(array_stats.ess(points, chain_axis=0, draw_axis=1), initial=count)
    return bool(effective < _EFFECTIVE_SHARE * count)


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
