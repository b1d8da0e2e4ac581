"""Each parameter's prior: the user's, or a weakly informative one on the data's scale."""

import inspect
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import continuous

from choicezoo.data.errors import InputError, listing, one_of
from choicezoo.data.expressions.tree import interpret
from choicezoo.models.bayes.names import unused, variable_name
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.priors import Prior, parse_prior
from choicezoo.models.tensors import TENSOR, Tensor

LKJ_ETA = 2.0
DIRICHLET = 2.0

_DISTRIBUTIONS = sorted(set(continuous.__all__) - {"Interpolated", "PolyaGamma"})


def priors_of(model: ChoiceModel, pilot: Pilot) -> dict[str, Prior]:
    """For every estimated parameter but the correlations and shares that are left to LKJ and Dirichlet."""
    out = {}
    for parameter, unit in zip(model.parameters, pilot.units, strict=True):
        if parameter.name in model.priors:
            out[parameter.name] = parse_prior(model.priors[parameter.name], f"[priors] {parameter.name}")
        elif parameter.name not in model.hold and parameter.kind not in ("correlation", "share"):
            out[parameter.name] = _default(parameter, float(unit), model, pilot)
    return out


def _default(parameter: Parameter, unit: float, model: ChoiceModel, pilot: Pilot) -> Prior:
    """A unit moves utility differences by about 1. Numbers are rounded, so that what is printed is what is used."""

    def prior(name: str, *numbers: float) -> Prior:
        return Prior(name, tuple(float(f"{number:.2g}") for number in numbers))

    if parameter.kind == "free nest":
        return Prior("LogNormal", (0.0, 1.0))
    if parameter.kind == "nest":
        return Prior("TruncatedNormal", (1.0, 3.0), (("lower", 1.0),))
    if parameter.kind == "membership":
        return prior("Normal", 0, 2.5 * unit)
    coefficient = model.tastes.coefficients[parameter.coefficient]
    if not coefficient.unitless:
        return prior("HalfNormal", 5 * unit) if parameter.kind == "sigma" else prior("Normal", 0, 10 * unit)
    span = pilot.coefficient_units[parameter.coefficient]
    if parameter.kind == "shift":
        return prior(
            "Normal", 0, 1.5 * unit / coefficient.latent(pilot.coefficients[parameter.coefficient], span)[1]
        )
    centre = math.log(span) if coefficient.name == "lognormal" else 0.0
    return prior("HalfNormal", 2) if parameter.kind == "sigma" else prior("Normal", centre, 3)


def describe(model: ChoiceModel, priors: Mapping[str, Prior]) -> dict[str, str]:
    joint = {"correlation": f"LKJ(eta={LKJ_ETA:g})", "share": f"Dirichlet({_concentration(model):g})"}
    out = {}
    for parameter in model.parameters:
        if parameter.name in priors:
            cut = any(limit is not None for limit in distribution(parameter, priors[parameter.name])[1])
            out[parameter.name] = f"{priors[parameter.name]}{', truncated to its range' * cut}"
        elif parameter.name not in model.hold:
            out[parameter.name] = joint[parameter.kind]
    return out


@lru_cache(maxsize=1024)
def distribution(parameter: Parameter, prior: Prior) -> tuple[Any, tuple[float | None, float | None]]:
    """The PyMC distribution, and the limits of the parameter's range that it must be truncated at."""
    where = f"[priors] {parameter.name}"
    kind = getattr(pm, one_of(where, prior.distribution, _DISTRIBUTIONS))
    low, high = parameter.range
    arguments = [name for name in inspect.signature(kind.dist).parameters if name not in ("args", "kwargs")]
    try:
        # PyMC would pass over a keyword that it does not know, and use its default.
        if len(prior.arguments) > len(arguments) or any(key not in arguments for key, _ in prior.keywords):
            raise TypeError(f"its arguments are {listing(arguments)}")
        found = kind.dist(
            *map(np.float64, prior.arguments), **{key: np.float64(x) for key, x in prior.keywords}
        )
        if found.ndim:
            raise TypeError("it must be one number")
        limits = np.array([max(low, -1e100) - 1e-9, min(high, 1e100) + 1e-9])
        outside = np.isfinite(compiled([], [pm.logp(found, limits)])()[0]) & np.isfinite([low, high])
    except (TypeError, ValueError, pm.logprob.utils.ParameterValueError) as error:
        raise InputError(
            f"{where}: {prior} is not a valid distribution ({str(error).splitlines()[0]})."
        ) from None
    return found, (low if outside[0] else None, high if outside[1] else None)


def _concentration(model: ChoiceModel) -> float:
    """A prior of the user's on a share multiplies a flat one."""
    return (
        1.0 if any(name.startswith("share[") and name.endswith("]") for name in model.priors) else DIRICHLET
    )


def random_variables(space: Space, priors: Mapping[str, Prior]) -> dict[str, Tensor]:
    """Add every estimated parameter to the open `pm.Model` under its reported name, and return the raw ones."""
    model, raw = space.model, dict(zip(space.names, map(pt.constant, space.raw(0.0)), strict=True))
    shares = [
        parameter
        for parameter in space.parameters
        if parameter.kind == "share" and parameter.name not in model.hold
    ]
    for parameter in space.parameters:
        if parameter.name in priors and parameter.kind != "share":
            prior = priors[parameter.name]
            found, limits = distribution(parameter, prior)
            if limits != (None, None):
                value = pm.Truncated(variable_name(parameter.name), found, *limits)
            else:
                numbers = {key: np.float64(x) for key, x in prior.keywords}
                value = getattr(pm, prior.distribution)(
                    variable_name(parameter.name), *map(np.float64, prior.arguments), **numbers
                )
            raw[parameter.name] = value
        elif parameter.kind == "correlation" and parameter.name not in model.hold:
            # Independent Beta priors on these partial correlations make an LKJ prior (Lewandowski et al. 2009).
            block = model.tastes.correlated(parameter.level)
            shape = LKJ_ETA + (len(block) - 2 - block.index(parameter.coefficient)) / 2
            raw[parameter.name] = pt.arcsin(2 * pm.Beta(partial_name(parameter), shape, shape) - 1)
    reported = {f"@{name}": raw[name] for name in model.own_raw}
    reported |= {
        f"@{name}": pt.constant(np.float64(model.hold[name])) for name in model.own_raw if name in model.hold
    }
    raw |= {name: interpret(part, reported, TENSOR) for name, part in model.own_raw.items()}
    if shares:
        name, dimension = (unused(word, space.names) for word in ("shares", "class"))
        pm.modelcontext(None).add_coord(dimension, range(1, len(shares) + 1))
        vector = pm.Dirichlet(name, np.full(len(shares), _concentration(model)), dims=dimension)
        for index, parameter in enumerate(shares):
            value = pm.Deterministic(parameter.name, vector[index])
            raw[parameter.name] = pt.log(value / vector[0])
            if parameter.name in priors:
                pm.Potential(
                    f"prior of {parameter.name}",
                    pm.logp(distribution(parameter, priors[parameter.name])[0], value),
                )
    return raw


def partial_name(parameter: Parameter) -> str:
    return variable_name(f"{parameter.name}.partial")


def log_density(
    space: Space, priors: Mapping[str, Prior], raw: Mapping[str, Tensor], reported: Mapping[str, Tensor]
) -> Tensor:
    """The log prior of the reported parameters, up to a constant, which is what the posterior mode is under."""
    total = pt.constant(np.float64(0))
    for parameter in space.parameters:
        if parameter.name in priors:
            total += pm.logp(distribution(parameter, priors[parameter.name])[0], reported[parameter.name])
        if parameter.kind == "correlation" and parameter.name not in space.model.tastes.direct:
            total += (LKJ_ETA - 1) * pt.log(pt.cos(raw[parameter.name]) ** 2)
        if parameter.kind == "share":
            total += (_concentration(space.model) - 1) * pt.log(reported[parameter.name])
    return total
