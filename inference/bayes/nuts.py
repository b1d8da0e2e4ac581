"""nutpie on a log density, in coordinates where the posterior is roughly standard normal."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import Protocol, Unpack

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.initial_point import make_initial_point_expression
from pytensor.graph import graph_replace

from choicezoo.data.arrays import Floats, offsets_of
from choicezoo.inference.bayes.sampled import SamplerSettings
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import maximise
from choicezoo.inference.progress import reporter
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.compiler.threads import using_threads


class Target(Protocol):
    """A log density and some variables, as functions of one unconstrained vector."""

    start: Floats
    names: list[str]

    @property
    def logp(self) -> Callable[[Floats], list[Floats]]:
        """The value and its gradient. Several threads call it at once."""

    @property
    def variables(self) -> Callable[[Floats], list[Floats]]: ...


class Density:
    """A model's log density and variables, as functions of one unconstrained vector.

    Its graph runs as a fit's does, so sampling starts with no compilation. Chains share the cores, since the
    kernel releases the GIL.
    """

    def __init__(self, model: pm.Model) -> None:
        starts = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        values = compiled([], starts)()
        offsets, vector = offsets_of(np.array([value.size for value in values])).tolist(), pt.dvector()
        pieces = {
            variable: variable.type.filter_variable(
                vector[start : start + x.size].reshape(x.shape) if x.ndim else vector[start]
            )
            for variable, x, start in zip(model.value_vars, values, offsets, strict=False)
        }
        outputs = [*model.free_RVs, *model.deterministics]
        logp, *shown = graph_replace(
            [model.logp(), *model.replace_rvs_by_values(outputs)], pieces, strict=False
        )
        self.start = np.concatenate([value.ravel() for value in values])
        self.transformed = np.repeat(
            [model.rvs_to_transforms[rv] is not None for rv in model.free_RVs], np.diff(offsets)
        )
        self.names = [variable.name for variable in outputs]
        self.logp = compiled([vector], [logp, pytensor.grad(logp, vector)])
        self.variables = compiled([vector], shown)


def laplace(density: Target, curvature: Floats) -> tuple[Floats, Floats]:
    """The mode and a square root of the covariance there, given a guess at minus the Hessian."""

    def objective(point: Floats) -> Evaluation:
        value, gradient = density.logp(point)
        return Evaluation(float(value), gradient, curvature)

    errors = np.sqrt(np.diag(np.linalg.inv(curvature)))
    optimum = maximise(objective, density.start, 10 * errors, iterations=50)
    if optimum.problem or optimum.null.size:
        return density.start, np.diag(errors)
    return optimum.point, np.linalg.cholesky(optimum.inverse)


def run_nuts(
    density: Target, centre: Floats, root: Floats, threads: int, **settings: Unpack[SamplerSettings]
) -> xr.DataTree:
    """The trace of the model's variables. The unconstrained vector is `centre + root @ w`; `root` may be a diagonal."""
    say, dense = reporter(), root.ndim == 2
    with using_threads(1):
        serial = copy_context()

    def position(w: Floats) -> Floats:
        return np.asarray(centre + (root @ w if dense else root * w))

    def make_logp() -> Callable[[Floats], tuple[float, Floats]]:
        single = serial.copy()  # each chain has a thread already

        def logp(w: Floats) -> tuple[float, Floats]:
            value, gradient = single.run(density.logp, position(w))
            return float(value), gradient @ root if dense else gradient * root

        return logp

    def make_expand(*_: int) -> Callable[[Floats], dict[str, Floats]]:
        def expand(w: Floats) -> dict[str, Floats]:
            return {
                name: np.array(x, dtype=float, order="C")
                for name, x in zip(density.names, density.variables(position(w)), strict=True)
            }

        return expand

    def progress(chains: Sequence[nutpie.ChainProgress]) -> None:
        done, total = (
            sum(getattr(chain, key) for chain in chains) for key in ("finished_draws", "total_draws")
        )
        say(f"Sampling: {done:,} of {total:,} draws")

    shapes = [value.shape for value in density.variables(centre)]
    model = from_pyfunc(
        len(centre),
        make_logp,
        make_expand,
        [np.dtype(float)] * len(shapes),
        shapes,
        density.names,
        make_initial_point_fn=lambda chain_seed: np.random.default_rng(chain_seed).uniform(
            -2, 2, len(centre)
        ),
    )
    # A blocking call would swallow Ctrl-C, and return the draws so far as if they were all.
    sampler = nutpie.sample(
        model,
        blocking=False,
        cores=threads,
        save_warmup=False,
        progress_bar=False,
        progress_callback=progress,
        progress_rate=1000,
        **settings,
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
