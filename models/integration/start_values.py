"""Each parameter's start value and scale, from the model with fixed coefficients, which is fitted first."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.terms import terms_of
from choicezoo.data.expressions.tree import Name, Scope, interpret, names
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
    # Classes that have the same coefficients share one fit.
    settled = [_settled_in_class(setup, known, group) for group in range(model.classes)]
    fits = {key: _fit(setup, known, dict(key)) for key in dict.fromkeys(settled)}
    start, units = np.transpose([_start(p, setup, *fits[settled[p.group or 0]]) for p in space.parameters])
    first = {p.coefficient: p.group or 0 for p in reversed(space.parameters) if p.kind == "location"}
    values, spans = (
        part | {name: fits[settled[group]][index][name] for name, group in first.items()}
        for index, part in enumerate(fits[settled[0]])
    )
    raw = space.partly_raw(known, "[start] and [hold]")
    return Pilot(
        np.array([raw.get(name, x) for name, x in zip(space.names, start, strict=True)]), units, values, spans
    )


def _settled_in_class(setup: Setup, known: Mapping[str, float], group: int) -> tuple[tuple[str, float], ...]:
    """The coefficients that need no fit in a class, with their values: those that are known, and those it lacks."""
    model = setup.model
    given = {f"@{p.name}": known.get(p.name, 0.0) for p in model.parameters} | dict.fromkeys(
        setup.columns, 0.0
    )
    aliases = dict(model.latent_classes.aliases[group])
    given |= {alias: given[x] if isinstance(x, str) else x for alias, x in aliases.items()}
    scope, found = Scope(given, model.tastes.definitions(levels=()), NUMPY), []
    for name, coefficient in model.tastes.coefficients.items():
        location = f"@{model.tastes.location_name(name)}"
        own = aliases[location] if coefficient.lists_classes else location
        if not isinstance(own, str) or own[1:] in known:
            with np.errstate(all="ignore"):
                found.append((name, scope[name]))
    return tuple(found)


def _fit(
    setup: Setup, known: Mapping[str, float], kept: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """Each coefficient's value and unit, with those in `kept` as they are."""
    model = setup.model
    with np.errstate(all="ignore"):
        if setup.terms:
            values, spans = RoughLogit(setup).fit(kept)
        else:
            own = {name: known[name] for name in model.own_raw if name in known}
            sigmas = {
                p.coefficient: known[p.name]
                for p in model.parameters
                if p.kind == "sigma" and p.name in known
            }
            values, spans = fit_fixed(setup, kept | own, sigmas)
    only = model.only_in_membership
    spans |= dict.fromkeys(only, 1.0)
    for term in model.latent_classes.terms.values():
        for taste, data in terms_of(term, model.tastes.coefficients).items():
            if isinstance(taste, Name) and taste.value in only and names(data):
                spans[taste.value] = 1 / typical(interpret(data, setup.columns, NUMPY))
    return values | {name: kept.get(name, 0.0) for name in only}, spans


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
        spread = (
            0.5 * size if coefficient.unitless else values.get(f"{parameter.coefficient}.sigma", 0.5 * size)
        )
        return spread / math.sqrt(len(coefficient.levels)), unit
    # Classes that start alike would stay alike.
    firsts = [group[0] for group in coefficient.class_groups(setup.model.classes)]
    apart = firsts.index(parameter.group or 0) / (len(firsts) - 1) - 0.5 if len(firsts) > 1 else 0.0
    return location + math.copysign(size, location) * apart, unit
