"""A mixed logit or probit as a `pm.Model`, on the graph that its simulated likelihood uses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.bayes.conditional import Conditional
from choicezoo.models.bayes.names import unused, variable_name
from choicezoo.models.bayes.priors import partial_name, priors_of, random_variables
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.points.catalogue import MAX_DRAWS
from choicezoo.models.integration.rule import Rule
from choicezoo.models.integration.start_values import pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.priors import Prior
from choicezoo.models.tensors import TENSOR, Tensor

FORMULATIONS = ("marginal", "hierarchical")
_SAFE_INTRA_DRAWS = 128


def to_pymc(
    model: ChoiceModel, table: Any, formulation: str, around: Any, draws: int | None, seed: int
) -> Any:
    from choicezoo.models.bayes import backend  # noqa: F401  It registers the Ops, and waits for Numba.

    one_of("formulation", formulation, FORMULATIONS)
    setup = Setup.of(model, table)
    model, space, seed = setup.model, Space(setup.model), whole_number("seed", seed, least=0)
    first = pilot(setup)
    size = whole_number(
        "draws", (1024 if around is None else 256) if draws is None else draws, most=MAX_DRAWS
    )
    raw = (
        first.start if around is None else space.from_reported(getattr(around, "estimates", around), "around")
    )
    rule = AdaptiveRule.initial(
        setup, False, None, {"intra": _SAFE_INTRA_DRAWS} if around is None else {}, seed
    )
    if formulation == "marginal":
        rule = rule.with_draws(size)
    if around is not None:
        rule = adapted(rule, raw, rounds=3).at(np.where(space.kinds == "sigma", 1.5 * raw, raw))
    return build(rule, priors_of(model, first), formulation, raw)


def build(rule: Rule, priors: Mapping[str, Prior], formulation: str, start: Floats) -> Any:
    setup, space = rule.setup, Space(rule.setup.model)
    model, varying = setup.model, setup.model.tastes.varying("inter")
    hierarchical = formulation == "hierarchical" and bool(varying)
    if not space.free.any():
        raise InputError("every parameter is held, so there is nothing to sample.")
    dims = unused("respondent", space.names), unused("coefficient", space.names)
    with pm.Model(
        coords={dims[0]: setup.choices.respondents} | ({dims[1]: varying} if varying else {})
    ) as built:
        raw = random_variables(space, priors)
        for parameter, value in zip(space.parameters, reported_graph(space, raw).values(), strict=True):
            if parameter.kind == "correlation" and parameter.name not in model.tastes.direct:
                pm.Deterministic(variable_name(parameter.name), value)
        likelihood = Likelihood(Conditional(setup, rule) if hierarchical else rule)
        block = 0, len(likelihood.rule.respondents)
        likelihood.fold(block, start)
        normals = None
        if hierarchical:
            normals = pm.Normal(unused("z", space.names), dims=dims).T
            _add_tastes(setup, raw, normals, dims)
        values = likelihood.op(block)(pt.stack(list(raw.values())), normals)[0]
        pm.Potential(
            unused("likelihood", space.names),
            (values * setup.choices.weights[likelihood.rule.respondents]).sum(),
        )
    for name, value in start_values(space, start).items():
        variable = built.named_vars.get(variable_name(name))
        if variable in built.free_RVs and name not in model.priors:
            built.set_initval(variable, value)
    return built


def reported_graph(space: Space, raw: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """`Space.reported` as a graph."""
    values, tastes = space.values(list(raw.values())), space.model.tastes
    scope, expressions = Scope(values, tastes.definitions(), TENSOR), tastes.reported()
    total = sum(pt.exp(raw[parameter.name]) for parameter in space.parameters if parameter.kind == "share")
    rules = {
        "sigma": lambda name: abs(raw[name]),
        "correlation": lambda name: scope.evaluate(expressions[name]),
        "share": lambda name: pt.exp(raw[name]) / total,
    }
    found = {p.name: rules.get(p.kind, raw.__getitem__)(p.name) for p in space.parameters}
    return found | {name: scope.evaluate(part) for name, part in space.model.own_reported.items()}


def start_values(space: Space, raw: Floats) -> dict[str, Any]:
    """A value for each of the model's variables, a little inside its range."""
    raw = space.unsigned(raw)
    raw = np.where(space.kinds == "nest", np.maximum(np.abs(raw), 0.1), raw)
    reported = np.where(space.kinds == "sigma", np.maximum(raw, 1e-100), space.reported(raw))
    out: dict[str, Any] = dict(zip(space.names, reported, strict=True))
    for parameter, angle in zip(space.parameters, raw, strict=True):
        if parameter.kind == "correlation":
            out[partial_name(parameter)] = (1 + np.clip(np.sin(angle), -0.95, 0.95)) / 2
    return out | {unused("shares", space.names): reported[space.kinds == "share"]}


def _add_tastes(setup: Setup, raw: Mapping[str, Tensor], normals: Tensor, dims: tuple[str, str]) -> None:
    """With classes, a respondent's tastes depend on their class too, so there is no one value to add."""
    tastes = setup.model.tastes
    if setup.model.classes == 1:
        values = {f"@{name}": value for name, value in raw.items()} | setup.columns
        values |= {draw: normals[index] for index, draw in enumerate(tastes.draws("inter"))}
        scope = Scope(values, tastes.definitions(levels=("inter",)), TENSOR)
        pm.Deterministic(
            unused("tastes", raw),
            pt.stack([scope[n] for n in tastes.varying("inter")], axis=1),
            dims=dims,
        )
