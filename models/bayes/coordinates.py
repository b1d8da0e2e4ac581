"""The unbounded coordinates that the samplers move in, and the prior's density in them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.models.bayes.priors import Priors, held_graph, own_raw_graph, reported_graph
from choicezoo.models.bayes.small_function import SmallFunction
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import Tensor


@dataclass(frozen=True)
class _Range:
    """A map from the line to between `low` and `high`.

    With one limit it is a softplus: like a log within `scale` of the limit, and linear beyond. So a sigma's
    posterior is about as normal near 0 as away from it.
    """

    low: float
    high: float
    scale: float

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The value, and the log of the map's slope up to a constant."""
        low, high, scale = map(np.float64, (self.low, self.high, self.scale))
        if math.isfinite(high - low):
            return low + (high - low) * pt.sigmoid(x), -pt.softplus(x) - pt.softplus(-x)
        if math.isfinite(low):
            return low + scale * pt.softplus(x), -pt.softplus(-x)
        if math.isfinite(high):
            return high - scale * pt.softplus(x), -pt.softplus(-x)
        return scale * x, pt.constant(np.float64(0))

    def backward(self, value: float) -> float:
        """The coordinate of a value, or of one a little inside the limits."""
        if math.isfinite(self.high - self.low):
            return float(special.logit(np.clip((value - self.low) / (self.high - self.low), 0.01, 0.99)))
        if math.isinf(self.low) and math.isinf(self.high):
            return value / self.scale
        room = max((value - self.low if math.isfinite(self.low) else self.high - value) / self.scale, 0.3)
        return room + math.log(-math.expm1(-room))


class Coordinates:
    """One coordinate for each free parameter.

    Attributes
    ----------
    inputs
        The coordinates, as PyTensor scalars.
    raw
        The graph of each raw parameter.
    log_density
        The graph of the prior's log density in the coordinates.
    """

    def __init__(self, priors: Priors, respondents: int) -> None:
        self.priors, space = priors, priors.space
        self._free = [p for p, free in zip(space.parameters, space.free, strict=True) if free]
        self._ranges = [self._range(parameter, respondents) for parameter in self._free]
        self.inputs = [pt.dscalar(parameter.name) for parameter in self._free]
        raw, own, logs = held_graph(space), {}, []
        for parameter, limits, x in zip(self._free, self._ranges, self.inputs, strict=True):
            name = parameter.name
            value, log_slope = limits.forward(x)
            if name in priors.after:
                value += raw[priors.after[name]]
            if priors.is_partial(parameter):
                # The partial correlation is tanh(x). This is the log Jacobian from x to the correlations.
                power = priors.correlations[parameter.level].jacobian_power(name) + 1
                value, log_slope = pt.arcsin(pt.tanh(x)), np.float64(power) * (2 * x - 2 * pt.softplus(2 * x))
            raw[name] = value
            if name in space.model.own_raw and name not in priors.coupled:
                own[name] = value
            logs.append(log_slope)
        self.raw = raw | own_raw_graph(space.model, own)
        self._reported = reported_graph(space, self.raw) | own
        self._terms = priors.log_terms(self.raw, self._reported)
        logs += [pt.log(self._reported[p.name]) for p in priors.estimated if p.kind == "share"]
        self.log_density = pt.add(*self._terms.values(), *logs)

    def of(self, raw: Floats) -> Floats:
        """The coordinates of raw parameters, or of a point near them that the prior allows."""
        priors, space = self.priors, self.priors.space
        unsigned = dict(zip(space.names, space.unsigned(raw).tolist(), strict=True))
        reported = dict(zip(space.names, space.reported(raw).tolist(), strict=True))
        found = []
        for parameter, limits in zip(self._free, self._ranges, strict=True):
            name = parameter.name
            if priors.is_partial(parameter):
                found.append(math.atanh(np.clip(math.sin(unsigned[name]), -0.99, 0.99)))
            elif parameter.kind == "share" or name in priors.coupled:
                found.append(unsigned[name])
            else:
                found.append(limits.backward(reported[name] - reported.get(priors.after.get(name, ""), 0.0)))
        return np.array(found)

    def values(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """At each row of `points`: the raw parameters, the reported ones, and the estimated ones' log priors."""
        count = len(self.raw)
        found = self._values(points)[0]
        return found[:, :count].copy(), found[:, count : 2 * count], found[:, 2 * count :]

    @cached_property
    def _values(self) -> SmallFunction:
        outputs = [*self.raw.values(), *self._reported.values(), *self._terms.values()]
        return SmallFunction(self.inputs, outputs, derivative=False)

    def _range(self, parameter: Parameter, respondents: int) -> _Range:
        priors, name = self.priors, parameter.name
        if parameter.kind == "share" or name in priors.coupled or priors.is_partial(parameter):
            return _Range(-math.inf, math.inf, 1.0)
        (low, high), unit = parameter.range, priors.units[name]
        if name in priors.separate:
            prior = priors.separate[name]
            low, high = prior.low, prior.high
            # An outcome's own parameter has its unit on the raw scale.
            reported_unit = abs(prior.middle) if parameter.limits and prior.proper else unit
            unit = min(reported_unit or unit, 10 * prior.spread)
        if name in priors.after:
            low, unit = 0.0, 1.0
        bounded = math.isfinite(low) or math.isfinite(high)
        return _Range(low, high, unit * min(1.0, 4 / math.sqrt(respondents)) if bounded else unit)
