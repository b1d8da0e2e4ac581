"""Each parameter's start value and scale, from the model with fixed coefficients, which is fitted first."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.integration.fixed_tastes import fit_fixed
from choicezoo.models.integration.rough_logit import RoughLogit, typical
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import Parameter


@dataclass(frozen=True, eq=False)
class Pilot:
    """`start` and `units` are by raw parameter. A unit is the change that moves utility differences by about 1."""

    start: Floats
    units: Floats
    coefficients: dict[str, float]
    coefficient_units: dict[str, float]


def pilot(setup: Setup, given: Mapping[str, float] | None = None) -> Pilot:
    """`given` are reported values to start from, the model's own by default."""
    model, space = setup.model, Space(setup.model)
    known = {**(model.start if given is None else given), **model.hold}
    at_known = {f"@{p.name}": known.get(p.name, 0.0) for p in space.parameters} | dict.fromkeys(
        setup.columns, 0.0
    )
    scope = Scope(at_known, model.tastes.definitions(levels=()), NUMPY)
    with np.errstate(all="ignore"):
        kept = {
            name: scope[name]
            for name in model.tastes.coefficients
            if model.tastes.location_name(name) in known
        }
        if setup.terms:
            values, spans = RoughLogit(setup).fit(kept)
        else:
            values, spans = fit_fixed(
                setup, kept | {name: known[name] for name in model.own_raw if name in known}
            )
    start, units = np.transpose([_start(parameter, setup, values, spans) for parameter in space.parameters])
    raw = space.partly_raw(known, "[start] and [hold]")
    return Pilot(
        np.array([raw.get(name, x) for name, x in zip(space.names, start, strict=True)]), units, values, spans
    )


def _start(
    parameter: Parameter, setup: Setup, values: dict[str, float], spans: dict[str, float]
) -> tuple[float, float]:
    """A raw parameter's start value and its unit."""
    if parameter.kind == "membership":
        return 0.0, 1 / typical(setup.columns[f"${parameter.other}"])
    if not parameter.coefficient or parameter.kind == "correlation":
        return values.get(parameter.name, parameter.start), spans.get(parameter.name, 1.0)
    coefficient = setup.model.tastes.coefficients[parameter.coefficient]
    location, unit = coefficient.latent(values[parameter.coefficient], spans[parameter.coefficient])
    if parameter.kind == "shift":
        return 0.0, unit / typical(setup.columns[f"${parameter.other}"])
    size = 1.0 if coefficient.unitless else max(abs(location), unit)
    if parameter.kind == "sigma":
        return 0.5 * size / math.sqrt(len(coefficient.levels)), unit
    # Classes that start alike would stay alike.
    apart = 0.0 if parameter.group is None else parameter.group / max(setup.model.classes - 1, 1) - 0.5
    return location + math.copysign(size, location) * apart * (setup.model.classes > 1), unit
