"""At each posterior draw, each respondent's marginal log-likelihood and tastes, and a check of the rule behind them."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from choicezoo.data.arrays import Floats, blocks
from choicezoo.inference.post.conditional import Weighted
from choicezoo.inference.progress import report
from choicezoo.models.compiler.aligned import aligned_zeros
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.nodes import SINGLE, Array, Node, store
from choicezoo.models.compiler.threads import each, thread_count
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.integration.likelihood import Block, Likelihood
from choicezoo.models.integration.loops import Loops
from choicezoo.models.integration.nested_integral import NestedIntegral
from choicezoo.models.integration.rule import Rule, derived_seed
from choicezoo.models.specification.space import Space

_CHECKED_DRAWS = 8
_IN_CACHE = 2**20  # bytes
_BATCH = 256  # posterior draws between reports of progress
# Draws that are held in place suit a posterior whose sigmas all have a coefficient of variation under this.
_NARROW = 0.2


def rule_for(rule: Rule, space: Space, raws: Floats) -> Rule:
    """For the marginal likelihood across a posterior that was sampled without it."""
    assert isinstance(rule, AdaptiveRule)
    middle, tastes = np.median(raws, axis=0), space.model.tastes
    fitted = adapted(rule, middle, rounds=3)
    sigmas = raws[:, space.kinds == "sigma"]
    normal = all(tastes.coefficients[name].shape == "z" for name in tastes.varying("inter"))
    if normal and space.model.classes == 1 and (sigmas.std(axis=0) < _NARROW * sigmas.mean(axis=0)).all():
        held = fitted.at(middle, tastes.varying("inter"))
        if Likelihood(held).kernels.integrand.density_only:
            return held
    return replace(fitted, quadrature=rule.quadrature)


def by_respondent(
    rule: Rule, space: Space, raws: Floats, random: np.random.Generator | None
) -> tuple[Floats, dict[str, Floats]]:
    """The weighted log-likelihoods and, with `random`, a draw of the tastes. Each is (draw, respondent)."""
    choices, likelihood = rule.setup.choices, Likelihood(rule)
    units, tastes = np.empty((len(raws), len(rule.respondents))), dict[str, Floats]()
    for block in likelihood.blocks:  # outermost, so that a block's draws are made once
        likelihood.fold(block, np.median(raws, axis=0))
        for first in range(0, len(raws), _BATCH):
            done = block[0] * len(raws) + first * (block[1] - block[0])
            report(f"Respondents' log-likelihoods: {done:,} of {units.size:,}")
            batch = raws[first : first + _BATCH]
            if rule.unit != "inter" or random is None:
                jobs = np.array_split(batch, min(thread_count(), len(batch)))
                found = each(partial(_values_at, likelihood.op(block)), jobs, enough=1)
                units[first : first + _BATCH, slice(*block)] = np.concatenate(found)
                continue
            for index, raw in enumerate(batch, first):
                weighted = Weighted(likelihood, block, space, raw)
                units[index, slice(*block)] = weighted.log_likelihood
                for name, drawn in weighted.draw(random).items():
                    if name not in tastes:
                        tastes[name] = np.empty_like(units)
                    tastes[name][index, slice(*block)] = drawn
    firsts = np.searchsorted(rule.respondents, np.arange(choices.n_respondents))
    return np.add.reduceat(units, firsts, axis=1) * choices.weights, tastes


def _values(likelihood: Likelihood, block: Block, raw: Floats) -> Floats:
    """Each unit's log-likelihood, without its gradient."""
    return _values_of(likelihood.op(block), raw)


def _values_of(op: NestedIntegral, raw: Floats) -> Floats:
    if op.kernels.obstacle:
        return op.evaluate(raw)[0]
    values = np.empty(op.units)
    op.kernels.run(_value_alone, op.with_inputs(raw) | {"values": values}, lambda: values)
    return values


def _values_at(op: NestedIntegral, raws: Floats) -> Floats:
    """The same at several points, as (point, unit). A few units take all the points while their draws are in cache."""
    if op.kernels.obstacle or op.kernels.factored:
        return np.array([_values_of(op, raw) for raw in raws])
    point, values, found = raws[0].copy(), np.empty(op.units), np.empty((len(raws), op.units))
    arrays = op.with_inputs(point) | {"parameters": point, "values": values}
    if op.kernels.integrand.density_only:  # float32's rounding is far below the error of so few draws
        arrays["outer"] = aligned_zeros(*op.arrays["outer"].shape, dtype=np.float32)
        arrays["outer"][:] = op.arrays["outer"]
        run = _in_float32(op.kernels.integrand).on(arrays)
    else:
        run = op.kernels.kernel(_value_alone, False).on(arrays)
    for first, stop in blocks(
        arrays["outer.count"] * len(arrays["outer"]) * arrays["outer"].itemsize, _IN_CACHE
    ):
        for index, raw in enumerate(raws):
            point[:] = raw
            run(first, stop)
            found[index, first:stop] = values[first:stop]
    return found


@lru_cache(maxsize=64)
def _in_float32(integrand: Integrand) -> Kernel:
    with BUILDING:
        return Kernel(_value_alone(Loops(integrand, factored=False, single=True, outer_kind=SINGLE)))


def _value_alone(loops: Loops) -> list[Node]:
    return [store(Array("values"), loops.unit, loops.value)]


def check_rule(rule: Rule, raws: Floats, seed: int, hierarchical: bool) -> list[str]:
    """The sampler's rule was made for one point. Compare it across the posterior with rules made on the spot."""
    if not isinstance(rule, AdaptiveRule) or (hierarchical and len(rule.setup.model.tastes.levels) == 1):
        return []
    setup, used, errors = rule.setup, Likelihood(rule), []
    weights = setup.choices.weights[rule.respondents]
    for index in np.linspace(0, len(raws) - 1, _CHECKED_DRAWS).astype(int).tolist():
        raw = raws[index]
        local = adapted(rule.reseeded(derived_seed(seed, 6, index)), raw)
        if hierarchical:  # only the levels inside count, so both rules get the same adapted outer draws
            used = Likelihood(
                replace(local, quadrature=rule.quadrature, seeds=(local.seeds[0], *rule.seeds[1:]))
            )
        both = [np.concatenate(x.map(_values, raw)) for x in (Likelihood(local), used)]
        errors.append(weights @ (both[0] - both[1]))
    noise = float(np.std(errors, ddof=1)) / weights[weights > 0].mean()
    if not noise > max(1.0, len(weights) / 1000) ** 0.5:
        return []
    other = (
        'Use formulation="marginal" and a lower tolerance.'
        if hierarchical
        else 'Lower tolerance, or use formulation="hierarchical".'
    )
    return [
        f"The simulated log-likelihood is off by about {noise:.2g} across the posterior, which may distort it. {other}"
    ]
