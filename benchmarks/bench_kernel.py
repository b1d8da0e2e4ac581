"""One value and gradient of eq. 11 at 500 x 10 tasks and R = K = 200: beside JAX, and beside the processor's peak."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from cases import two_levels
from harness import Ratio, process, timed

from choicezoo.data.arrays import Floats
from choicezoo.inference.msl.options import choose_rule
from choicezoo.models.compiler.kernel import host
from choicezoo.models.compiler.numba_kernels import kernel
from choicezoo.models.compiler.numba_lanes import WIDTH, lane_sum, load
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

# For each pair of draws with one rival and one inner dimension, counting a multiply-add as 2: the denominator 2,
# half of a paired reciprocal 2, the weighted probability and its square 2, their sum 1, and two moments 4.
FLOPS = 11


def _ours(draws: int) -> tuple[Likelihood, Floats]:
    case, table = two_levels()
    rule = choose_rule(Setup.of(case.model, table), draws=draws, intra_draws=draws, draw_type="halton")
    return Likelihood(rule), Space(case.model).from_reported(case.truth)


def _jax_versions(likelihood: Likelihood) -> dict[str, Callable[[Any], Any]]:
    """All factor exp(outer) * exp(inner) out of the double loop, as the kernel does."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    nodes, terms = likelihood.rule.nodes(0, 500), [term.value for term in likelihood.setup.terms]
    x = likelihood.setup.x[:, [terms.index(name) for name in ("b_cheaper", "b_time", "b_cost")]]
    data = tuple(
        map(
            jnp.asarray,
            (x.reshape(500, 10, 3), nodes.draws.reshape(500, 200), nodes.inner.draws.reshape(500, 10, 200)),
        )
    )

    def odds(theta: Any, x: Any, z: Any, e: Any) -> Any:
        return jnp.exp((x @ theta[:3])[:, None] + theta[3] * x[:, 1:2] * z), jnp.exp(theta[4] * x[:, 1:2] * e)

    def value(theta: Any, x: Any, z: Any, e: Any) -> Any:
        a, b = odds(theta, x, z, e)
        return jax.nn.logsumexp(jnp.log((1 / (1 + a[:, :, None] * b[:, None])).mean(2)).sum(0)) - jnp.log(200)

    def by_hand(theta: Any, x: Any, z: Any, e: Any) -> Any:
        a, b = odds(theta, x, z, e)
        p = 1 / (1 + a[:, :, None] * b[:, None])
        mean, moments = p.sum(2), jnp.einsum("trk,tkm->trm", p * p, jnp.stack([b, b * e], 2))
        logs = jnp.log(mean / 200).sum(0)
        slopes = -(a * jax.nn.softmax(logs) / mean)[..., None] * moments
        spreads = jnp.stack([x[:, 1] @ slopes[..., 0] @ z, x[:, 1] @ slopes[..., 1].sum(1)])
        return jax.nn.logsumexp(logs) - jnp.log(200), jnp.concatenate([slopes[..., 0].sum(1) @ x, spreads])

    def total(each: Callable[..., Any], batch: int | None) -> Callable[[Any], Any]:
        def run(theta: Any, data: Any) -> Any:
            return jax.tree.map(
                lambda part: part.sum(0), jax.lax.map(lambda one: each(theta, *one), data, batch_size=batch)
            )

        compiled = jax.jit(run)
        return lambda theta: jax.block_until_ready(compiled(theta, data))

    kinds = {"autodiff": jax.value_and_grad(value), "by hand": by_hand}
    return {
        f"{name}, batches of {batch or 1}": total(each, batch)
        for name, each in kinds.items()
        for batch in (None, 4, 500)
    }


@kernel
def _multiply_adds(values: Any, rounds: int, chains: int) -> float:
    """One or three independent chains of WIDTH doubles. One fills 8 registers of AVX2, and three 12 of AVX-512."""
    a, b, c = load(values, 0, WIDTH), load(values, 1, WIDTH), load(values, 2, WIDTH)
    if chains == 1:
        for _ in range(rounds):
            a = a * 0.999 + 0.001
        return lane_sum(a)
    for _ in range(rounds):
        a, b, c = a * 0.999 + 0.001, b * 0.999 + 0.001, c * 0.999 + 0.001
    return lane_sum(a + b + c)


def _peak() -> float:
    """One core's GFLOP/s in float64, with whichever number of chains keeps its multipliers busy."""
    rounds, values = 10**7, np.arange(64.0)
    return max(
        2 * chains * WIDTH * rounds / timed(partial(_multiply_adds, values, rounds, chains), 7)[0] / 1e9
        for chains in (1, 3)
    )


def against_jax(likelihood: Likelihood, raw: Floats) -> tuple[float, float, str]:
    """Our seconds, and the seconds and the name of JAX's best version. The best and ours then take turns."""
    (values, scores), versions, peers = likelihood(raw), _jax_versions(likelihood), {}
    for name, version in versions.items():
        peers[name], (value, gradient) = timed(lambda version=version: version(raw), 3)
        np.testing.assert_allclose([value, *gradient], [values.sum(), *scores.sum(axis=0)], rtol=1e-8)
    best = min(peers, key=peers.get)
    sides = likelihood, versions[best]
    turns = [[timed(partial(side, raw), 3, warm=False)[0] for side in sides] for _ in range(7)]
    ours, theirs = np.median(turns, axis=0).tolist()
    return ours, theirs, f"the best of {len(peers)} in JAX ({best})"


def measure() -> Iterator[Ratio]:
    likelihood, raw = _ours(200)
    seconds, peer, name = against_jax(likelihood, raw)
    yield Ratio(f"value and gradient, against {name}", seconds, peer, "s", 5)
    if host().register == 64:
        with mock.patch.dict(os.environ, CHOICEZOO_PROCESSOR="avx2", XLA_FLAGS="--xla_cpu_max_isa=AVX2"):
            seconds, peer, name = json.loads(process(__file__, "jax")[2])
        yield Ratio(f"the same with both kept to AVX2, against {name}", seconds, peer, "s", 5)
    small, large = (process(__file__, draws)[1] for draws in (200, 800))
    yield Ratio("peak memory at R = K = 800, against that at 200", large, small, "MB", 0.8)
    with using_threads(1):
        alone = timed(lambda: likelihood(raw), 7)[0]
    yield Ratio(
        "one core, against its peak of multiply-adds",
        FLOPS * 5000 * 200 * 200 / alone / 1e9,
        _peak(),
        "GFLOP/s",
    )


if __name__ == "__main__":
    if sys.argv[1] == "jax":
        print(json.dumps(against_jax(*_ours(200))))
    else:
        function, point = _ours(int(sys.argv[1]))
        function(point)
