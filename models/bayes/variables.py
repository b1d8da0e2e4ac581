"""A model's parameters as the variables of a `pm.Model`."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.errors import InputError, listing
from choicezoo.models.bayes.names import unused, variable_name
from choicezoo.models.bayes.priors import (
    CUT_GAP,
    DEGREES,
    RAW_SD,
    Priors,
    held_graph,
    own_raw_graph,
    reported_graph,
)
from choicezoo.models.specification.space import Space
from choicezoo.models.tensors import Tensor


def random_variables(priors: Priors, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Add each estimated parameter that is not `given` to the open `pm.Model`, and return all raw parameters.

    Each has its reported name. The Student t is a normal with a random scale, which is called `prior_scale`.
    """
    space, raw = priors.space, held_graph(priors.space)
    missing = [parameter for parameter in priors.estimated if parameter.name not in given]
    for group in ([p.name for p in priors.estimated if p.kind == "share"], list(priors.coupled)):
        if 0 < sum(name in given for name in group) < len(group):
            raise InputError(f"parameters must give all of {listing(group)}, or none.")
    raw |= given
    scale = None
    if any(parameter.name in priors.shared for parameter in missing):
        shape = np.float64(DEGREES / 2)
        scale = pt.sqrt(pm.InverseGamma(unused("prior_scale_squared", space.names), shape, shape))
    for parameter in missing:
        name, label = parameter.name, variable_name(parameter.name)
        if name in space.model.implied:
            continue
        if name in priors.coupled:
            raw[name] = pm.Normal(
                variable_name(f"{name}.unbounded"), np.float64(priors.coupled[name]), RAW_SD
            )
        elif name in priors.shared:
            assert scale is not None
            kind = pm.HalfNormal if parameter.kind == "sigma" else pm.Normal
            raw[name] = kind(label, sigma=scale * np.float64(priors.shared[name]))
        elif name in priors.after:
            earlier = raw[priors.after[name]]
            raw[name] = pm.TruncatedNormal(label, earlier, CUT_GAP, lower=earlier)
        elif priors.is_partial(parameter):
            partials = priors.partials(parameter.level)
            if name == partials[0]:
                raw |= priors.correlations[parameter.level].random_angles(partials, _partial_correlation)
        elif parameter.kind != "share":
            raw[name] = priors.separate[name].variable(label)
    own = [p.name for p in priors.estimated if p.name in given or p.name not in priors.coupled]
    raw |= own_raw_graph(space.model, {name: raw[name] for name in own})
    raw |= _raw_shares(priors, given)
    reported = reported_graph(space, raw)
    for parameter in missing:
        name = parameter.name
        if priors.is_partial(parameter) or parameter.kind == "share" or name in priors.coupled:
            value = pm.Deterministic(variable_name(name), reported[name])
            if name in priors.separate:
                pm.Potential(variable_name(f"prior of {name}"), priors.separate[name].log_density(value))
    return raw


def _partial_correlation(name: str, shape: float) -> Tensor:
    """Scaled to lie between 0 and 1."""
    return pm.Beta(variable_name(f"{name}.partial"), np.float64(shape), np.float64(shape))


def _raw_shares(priors: Priors, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    space: Space = priors.space
    shares = [parameter.name for parameter in priors.estimated if parameter.kind == "share"]
    if not shares:
        return {}
    if shares[0] in given:
        vector = pt.stack([given[name] for name in shares])
    else:
        name, dimension = (unused(word, space.names) for word in ("shares", "class"))
        pm.modelcontext(None).add_coord(dimension, range(1, len(shares) + 1))
        vector = pm.Dirichlet(name, np.full(len(shares), priors.concentration), dims=dimension)
    return {name: pt.log(vector[index] / vector[0]) for index, name in enumerate(shares)}
