"""The joint prior of a model's parameters: the user's priors, and defaults on the data's scale for the rest."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import listing
from choicezoo.data.expressions.tree import Scope, interpret, names
from choicezoo.models.bayes.correlations import CorrelationPrior
from choicezoo.models.bayes.one_prior import OnePrior, one_prior
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.priors import DEFAULT_KEY, Prior, default_set, given_priors, parse_prior
from choicezoo.models.tensors import TENSOR, Tensor

# The multivariate Student t: its degrees of freedom, and its scales in a parameter's units.
DEGREES, SHARED_SCALES = 3.0, {"location": 2.0, "shift": 1.0, "sigma": 1.0}
CUT_GAP = 2.5
RAW_SD = 0.35  # of an allocation's angle, which makes the first of two about Beta(2, 2)
_SHARED = "with a shared scale"
# With a posterior this wide against its prior, the data have given less than half of the precision.
_MOSTLY_PRIOR = 0.5**0.5


class Priors:
    """Each estimated parameter has its prior from one of the attributes, but for the shares.

    Attributes
    ----------
    separate
        The priors that are independent of the others. One on a share or on a `coupled` parameter multiplies the
        joint prior that it has already.
    shared
        The scale of each member of one multivariate Student t. Few choices hardly bound the size of all
        coefficients together, and independent wide priors would put nearly all their mass at large sizes.
    correlations
        For each level, the joint prior of the correlations that are neither held nor given one.
    after
        For a cut of an ordered outcome, the cut before it. The gap between them is half-normal.
    coupled
        An outcome's own parameters that are functions of several raw ones, such as allocations that add up to 1.
        Each raw one is normal around the value given here.
    """

    def __init__(self, space: Space, pilot: Pilot) -> None:
        self.space, self.model, model = space, space.model, space.model
        self.given, self._wide = given_priors(model.priors), default_set(model.priors) == "wide"
        self.units = dict(zip(space.names, pilot.units.tolist(), strict=True))
        self.estimated = [parameter for parameter in space.parameters if parameter.name not in model.hold]
        self.separate: dict[str, OnePrior] = {}
        self.shared: dict[str, float] = {}
        self.correlations = _correlation_priors(model, wide=self._wide)
        self.after = _earlier_cuts(model, self.given)
        self.coupled = {
            parameter.name: parameter.start
            for parameter in self.estimated
            if parameter.name in model.own_reported
            and (
                parameter.kind == "allocation"
                or set(names(model.own_reported[parameter.name])) != {f"@{parameter.name}"}
            )
        }
        starts = dict(zip(space.names, space.reported(pilot.start).tolist(), strict=True))
        for parameter in self.estimated:
            name, unit = parameter.name, self.units[parameter.name]
            if name in self.given:
                self.separate[name] = one_prior(parameter, parse_prior(self.given[name], f"[priors] {name}"))
            elif not self._wide and _is_in_utility_units(model, parameter):
                self.shared[name] = _rounded(SHARED_SCALES[parameter.kind] * unit)
            elif parameter.kind not in ("correlation", "share") and name not in {*self.after, *self.coupled}:
                self.separate[name] = one_prior(parameter, self._default(parameter, starts[name], pilot))
        # A prior of the user's on a share multiplies a flat one.
        self.concentration = (
            1.0 if any(p.kind == "share" and p.name in self.given for p in self.estimated) else 2.0
        )

    @property
    def proper(self) -> bool:
        """Whether all parameters can be drawn together, each from its own distribution."""
        extra = {*self.coupled, *(p.name for p in self.estimated if p.kind == "share")} & self.separate.keys()
        return not extra and all(prior.proper for prior in self.separate.values())

    def for_the_mode(self) -> "Priors":
        """With LKJ on all correlations. The inverse Wishart's density is unbounded at low ranks, so it has no mode."""
        priors = copy.copy(self)
        priors.correlations = _correlation_priors(self.model, wide=True)
        return priors

    def is_partial(self, parameter: Parameter) -> bool:
        """Whether it is a correlation under the default prior, whose raw value gives a partial correlation."""
        return parameter.kind == "correlation" and parameter.name not in self.model.tastes.direct

    def partials(self, level: str) -> list[str]:
        return [p.name for p in self.estimated if p.level == level and self.is_partial(p)]

    def descriptions(self) -> dict[str, str]:
        """What a result prints."""
        found = {}
        for parameter in self.estimated:
            name = parameter.name
            if name in self.separate:
                found[name] = str(self.separate[name])
            elif name in self.shared:
                kind = "HalfStudentT" if parameter.kind == "sigma" else "StudentT"
                found[name] = f"{kind}(nu={DEGREES:g}, sigma={self.shared[name]:g}), {_SHARED}"
            elif name in self.after:
                found[name] = f"{self.after[name]} + HalfNormal({CUT_GAP:g})"
            elif name in self.coupled and name in self.model.implied:
                found[name] = "what the others leave"
            elif name in self.coupled:
                found[name] = f"Normal({self.coupled[name]:g}, {RAW_SD:g}) on its unbounded form"
            elif parameter.kind == "share":
                found[name] = f"Dirichlet({self.concentration:g})"
            else:
                found[name] = str(self.correlations[parameter.level])
        return found

    def log_terms(self, raw: Mapping[str, Tensor], reported: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """For each parameter, its part of the log density of the reported parameters, up to a constant.

        The members of the Student t have equal parts of its log density, as do those of an inverse Wishart.
        """
        terms: dict[str, list[Tensor]] = {parameter.name: [] for parameter in self.estimated}
        if self.shared:
            size = pt.add(*((reported[name] / np.float64(x)) ** 2 for name, x in self.shared.items()), 0.0)
            part = np.float64(-(DEGREES / len(self.shared) + 1) / 2) * pt.log1p(size / DEGREES)
            terms |= {name: [part] for name in self.shared}
        for level, prior in self.correlations.items():
            parts = prior.log_terms({name: raw[name] for name in self.partials(level)})
            terms |= {name: [part] for name, part in parts.items()}
        for parameter in self.estimated:
            name, own = parameter.name, terms[parameter.name]
            if name in self.separate:
                own.append(self.separate[name].log_density(reported[name]))
            if name in self.after:
                own.append(-0.5 * ((reported[name] - reported[self.after[name]]) / CUT_GAP) ** 2)
            if name in self.coupled:
                own.append(-0.5 * ((raw[name] - self.coupled[name]) / RAW_SD) ** 2)
            if parameter.kind == "share":
                own.append((self.concentration - 1) * pt.log(reported[name]))
        return {name: sum(parts[1:], parts[0]) for name, parts in terms.items()}

    def warnings(self, centres: Mapping[str, float], spreads: Mapping[str, float]) -> list[str]:
        """Name the parameters whose posterior, which has these centres and spreads, is nearly as wide as the prior."""
        decided = [
            parameter.name
            for parameter in self.estimated
            if spreads[parameter.name] > _MOSTLY_PRIOR * self._spread(parameter, centres)
        ]
        if not decided:
            return []
        return [
            f"The prior, more than the data, decides {listing(decided, 6)}: the posterior is at least "
            f"{_MOSTLY_PRIOR:.0%} as wide as the prior. Check [priors], or simplify the model."
        ]

    def _spread(self, parameter: Parameter, centres: Mapping[str, float]) -> float:
        """About the prior's standard deviation, given the other parameters."""
        name, half = parameter.name, math.sqrt(1 - 2 / math.pi)
        if name in self.separate:
            return self.separate[name].spread
        if name in self.shared:
            size = sum((centres[other] / scale) ** 2 for other, scale in self.shared.items() if other != name)
            common = math.sqrt((DEGREES + size) / (DEGREES + len(self.shared) - 1))
            return common * self.shared[name] * (half if parameter.kind == "sigma" else 1)
        if name in self.after:
            return half * CUT_GAP
        if name in self.coupled:
            low, high = parameter.range
            return (high - low) * 0.26 if math.isfinite(high - low) else RAW_SD
        if parameter.kind == "share":
            classes = self.model.classes
            return math.sqrt((classes - 1) / (classes * self.concentration + 1)) / classes
        return self.correlations[parameter.level].spread

    def _default(self, parameter: Parameter, start: float, pilot: Pilot) -> Prior:
        """A unit moves utility differences by about 1."""
        unit = self.units[parameter.name]
        if parameter.kind == "membership":
            return _prior("Normal", 0, 2.5 * unit)
        if not parameter.coefficient:
            return _default_of_own(parameter, start, unit)
        coefficient = self.model.tastes.coefficients[parameter.coefficient]
        if not coefficient.unitless:
            return (
                _prior("HalfNormal", 5 * unit)
                if parameter.kind == "sigma"
                else _prior("Normal", 0, 10 * unit)
            )
        span = pilot.coefficient_units[parameter.coefficient]
        if parameter.kind == "shift":
            slope = coefficient.latent(pilot.coefficients[parameter.coefficient], span)[1]
            return _prior("Normal", 0, 1.5 * unit / slope)
        if parameter.kind == "sigma":
            return _prior("HalfNormal", 2 if self._wide else 1)
        return _prior(
            "Normal", math.log(span) if coefficient.name == "lognormal" else 0, 3 if self._wide else 2
        )


def _default_of_own(parameter: Parameter, start: float, unit: float) -> Prior:
    """For an outcome's own parameter, from its range. `start` is about its estimate under fixed tastes."""
    low, high = parameter.range
    if math.isfinite(high - low):
        return Prior("Uniform", (float(low), float(high)))
    if parameter.kind == "free nest":
        return _prior("LogNormal", 0, 1)
    if low == 0:  # a scale, whose units are those of the answers
        return _prior("LogNormal", math.log(start) if 0 < start < math.inf else 0, 2)
    if math.isfinite(low) or math.isfinite(high):
        key, limit = ("lower", float(low)) if math.isfinite(low) else ("upper", float(high))
        return Prior("TruncatedNormal", (limit, 3.0), ((key, limit),))
    if parameter.kind == "cut":
        return Prior("StudentT", (DEGREES, _rounded(start)), (("sigma", 5.0),))
    return _prior("Normal", 0, 2.5 * unit)


def _is_in_utility_units(model: ChoiceModel, parameter: Parameter) -> bool:
    """Whether it is a taste parameter that would double if all utilities did."""
    return parameter.kind in SHARED_SCALES and not model.tastes.coefficients[parameter.coefficient].unitless


def _correlation_priors(model: ChoiceModel, *, wide: bool) -> dict[str, CorrelationPrior]:
    """LKJ serves where the two are the same, for one pair, and where the user decides some of the correlations."""
    found = {}
    for level in model.tastes.levels:
        lkj = CorrelationPrior(model.tastes.correlated(level), level, on_inverse=False)
        whole = not any(name in model.tastes.direct for name in lkj.places)
        found[level] = replace(lkj, on_inverse=whole and len(lkj.places) > 1 and not wide)
    return found


def _earlier_cuts(model: ChoiceModel, given: Mapping[str, str]) -> dict[str, str]:
    return {
        second: first
        for named in model.named_outcomes
        for first, second in pairwise(p.name for p in named.parameters if p.kind == "cut")
        if second not in given and second not in model.hold
    }


def _rounded(number: float) -> float:
    """So that what is printed is what is used."""
    return float(f"{number:.2g}")


def _prior(name: str, *numbers: float) -> Prior:
    return Prior(name, tuple(map(_rounded, numbers)))


def with_priors_used[M: ChoiceModel](model: M, descriptions: Mapping[str, str], *, mode: bool = False) -> M:
    """The model of a posterior, or of a `mode`, that prints these priors. Release 1's results had the wide ones."""

    def is_wide(parameter: Parameter) -> bool:
        if _is_in_utility_units(model, parameter):
            return _SHARED not in descriptions[parameter.name]
        if parameter.kind == "correlation" and not mode:
            return descriptions[parameter.name] != str(
                _correlation_priors(model, wide=False)[parameter.level]
            )
        return parameter.kind == "sigma" and descriptions[parameter.name] == "HalfNormal(2)"

    defaults = [p for p in model.parameters if p.name in descriptions and p.name not in model.priors]
    if any(map(is_wide, defaults)):
        return replace(model, priors={DEFAULT_KEY: "wide", **model.priors})
    return model


def reported_graph(space: Space, raw: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """`Space.reported` as a graph."""
    values, tastes = space.values([raw[name] for name in space.names]), space.model.tastes
    scope, expressions = Scope(values, tastes.definitions(), TENSOR), tastes.reported()
    total = sum(pt.exp(raw[parameter.name]) for parameter in space.parameters if parameter.kind == "share")
    rules = {
        "sigma": lambda name: abs(raw[name]),
        "correlation": lambda name: scope.evaluate(expressions[name]),
        "share": lambda name: pt.exp(raw[name]) / total,
    }
    found = {p.name: rules.get(p.kind, raw.__getitem__)(p.name) for p in space.parameters}
    return found | {name: scope.evaluate(part) for name, part in space.model.own_reported.items()}


def own_raw_graph(model: ChoiceModel, reported: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The raw form of each of the outcomes' own parameters that is given."""
    values = {f"@{name}": pt.constant(np.float64(x)) for name, x in model.hold.items()}
    values |= {f"@{name}": value for name, value in reported.items()}
    return {name: interpret(part, values, TENSOR) for name, part in model.own_raw.items() if name in reported}


def held_graph(space: Space) -> dict[str, Tensor]:
    """Every raw parameter as a constant: its held value, or 0."""
    held: Floats = space.raw(0.0)
    return {name: pt.constant(value) for name, value in zip(space.names, held, strict=True)}
