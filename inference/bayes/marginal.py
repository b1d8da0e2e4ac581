"""The marginal formulation: NUTS on the parameters alone, with the tastes integrated out."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.bayes.nuts import laplace, run_nuts
from choicezoo.inference.bayes.sampled import NOT_FINITE, Sampled, SamplerSettings
from choicezoo.inference.msl.adaptive.allocate import Budget
from choicezoo.inference.msl.adaptive.refine import centrable
from choicezoo.inference.msl.estimate import Estimate, estimate
from choicezoo.inference.msl.multistart import default_starts
from choicezoo.inference.msl.objective import LogLikelihood
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.small_function import SmallFunction
from choicezoo.models.compiler.threads import thread_count
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.loops import Loops
from choicezoo.models.integration.rule import Rule
from choicezoo.models.integration.start_values import Pilot


class Marginal:
    """The log posterior in the coordinates. Each thread that calls it has buffers of its own."""

    def __init__(self, rule: Rule, coordinates: Coordinates, raw: Floats) -> None:
        likelihood, block = Likelihood(rule), (0, len(rule.respondents))
        likelihood.fold(block, raw)
        self._op, self._weights = likelihood.op(block), rule.setup.choices.weights[rule.respondents]
        self.function = SmallFunction(
            coordinates.inputs, [coordinates.log_density, *coordinates.raw.values()]
        )
        self.start, self.names = coordinates.of(raw), ["point"]
        self._threads = threading.local()

    def logp(self, point: Floats) -> list[Floats]:
        if not hasattr(self._threads, "logp"):
            self._threads.logp = self._bound()
        found: list[Floats] = self._threads.logp(point)
        return found

    def variables(self, point: Floats) -> list[Floats]:
        return [point]

    def _bound(self) -> Callable[[Floats], list[Floats]]:
        op, kernels, buffers = self._op, self._op.kernels, self.function.buffers()
        mapping, raw = self.function.on(buffers), buffers["outputs"][0, 1:]
        buffers["weights"][0, 0] = 1.0
        values, scores, integral = np.full(op.units, np.nan), np.empty((kernels.targets, op.units)), None
        if not kernels.obstacle:
            arrays = op.with_inputs(raw) | {"parameters": raw, "values": values, "gradient": scores}
            integral = kernels.kernel(Loops.value_and_gradient, kernels.factored).on(arrays)

        def logp(point: Floats) -> list[Floats]:
            buffers["inputs"][0] = point
            mapping(0, 1)
            with np.errstate(all="ignore"):
                if integral:
                    integral(0, op.units)
                value, slopes = values @ self._weights, scores @ self._weights
                if np.isnan(value + slopes.sum()):  # the Op knows what to try next
                    value, slopes = (x @ self._weights for x in op.evaluate(raw))
                buffers["weights"][0, 1:] = slopes
                mapping(0, 1)
                return [value + buffers["outputs"][0, 0], buffers["gradient"][0].copy()]

        return logp


def sample_marginal(
    objective: LogLikelihood,
    first: Pilot,
    coordinates: Coordinates,
    settings: SamplerSettings,
    tolerance: float,
) -> Sampled:
    """Find the mode, adapt the draws and scale the coordinates there, and sample."""
    space, starts = objective.space, default_starts(objective.rule.setup)
    mode = estimate(objective, first, starts, settings["seed"], Budget(tolerance, hessian=False))
    if not mode.optimum.evaluation.finite:
        raise InputError(NOT_FINITE)
    start, covariance, rule = _around(mode)
    target = Marginal(rule, coordinates, start)
    count = len(space.names)
    slopes = target.function(np.tile(target.start, (count, 1)), np.eye(count + 1)[1:])[1][space.free]
    # A coordinate with little information is still held in by its prior.
    curvature = slopes.T @ np.linalg.inv(covariance) @ slopes + 0.1 * np.eye(len(target.start))
    trace = run_nuts(target, *laplace(target, curvature), thread_count(), **settings)
    statistics = {name: x.to_numpy() for name, x in trace["sample_stats"].to_dataset().items() if x.ndim == 2}
    return Sampled(trace["posterior"]["point"].to_numpy(), statistics, rule)


def _around(mode: Estimate) -> tuple[Floats, Floats, Rule]:
    """A raw start inside the parameters' ranges, their rough covariance, and a rule for the whole posterior."""
    space, rule, optimum = mode.objective.space, mode.objective.rule, mode.optimum
    curvature = optimum.evaluation.curvature + np.diag(1e-2 / optimum.units**2)
    inverse = np.linalg.inv(curvature) if optimum.problem or optimum.null.size else optimum.inverse
    signed, errors = space.raw(optimum.point), np.zeros(len(space.names))
    errors[space.free] = np.sqrt(np.diag(inverse) / mode.objective.scale)
    sigmas, start = space.kinds == "sigma", space.unsigned(signed)
    flips = space.flips(signed)
    start = np.where(
        sigmas,
        np.maximum(start, np.minimum(errors / 2, np.abs(start) + 0.5 * space.raw(optimum.units))),
        start,
    )
    if isinstance(rule, AdaptiveRule):
        # Holding the tastes in place is worth it when it leaves only their density to evaluate, or when it was needed.
        names = centrable(rule, space, optimum.point, 4 * inverse)
        rule = adapted(rule, start)
        held = rule.at(start, names)
        rule = (
            held
            if mode.objective.rule.plan.centred or Likelihood(held).kernels.integrand.density_only
            else rule
        )
        rule = replace(rule, quadrature=rule.at(np.where(sigmas, start + errors, start)).quadrature)
    return start, inverse * np.outer(flips, flips) / mode.objective.scale, rule
