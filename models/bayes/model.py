"""A choice model as a `pm.Model`, and its likelihood as a distribution for a `pm.Model` of the user's."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing, one_of, warn, whole_number
from choicezoo.data.expressions.tree import Scope
from choicezoo.data.stored import jsonable
from choicezoo.data.tables.read import TableLike
from choicezoo.models.bayes.about import ATTRIBUTE, about
from choicezoo.models.bayes.conditional import Conditional, OwnParameters
from choicezoo.models.bayes.names import unused
from choicezoo.models.bayes.observed import Answers, observe
from choicezoo.models.bayes.priors import Priors
from choicezoo.models.bayes.variables import random_variables
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.points.catalogue import MAX_DRAWS
from choicezoo.models.integration.rule import NoDraws, Rule
from choicezoo.models.integration.start_values import pilot
from choicezoo.models.keys import by_parameter
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tensors import TENSOR, Tensor

FORMULATIONS = ("marginal", "hierarchical")
WEIGHTS_NEED_MARGINAL = (
    "A weight multiplies a respondent's marginal log-likelihood, which the hierarchical formulation does not have. "
    "So the marginal formulation is used."
)
_SAFE_INTRA_DRAWS = 128


def is_weighted(setup: Setup) -> bool:
    return not np.allclose(setup.choices.weights, 1.0)


def to_pymc(
    model: ChoiceModel, table: TableLike, formulation: str, around: object, draws: int | None, seed: int
) -> pm.Model:
    """See `ModelForPyMC.to_pymc`."""
    one_of("formulation", formulation, FORMULATIONS)
    setup = Setup.of(model, table)
    space, varying = Space(setup.model), setup.model.tastes.varying("inter")
    if not space.free.any():
        raise InputError("every parameter is held, so there is nothing to sample.")
    hierarchical = formulation == "hierarchical" and bool(varying)
    if hierarchical and is_weighted(setup):
        warn(WEIGHTS_NEED_MARGINAL)
        hierarchical = False
    first = pilot(setup)
    rule, start = _rule(setup, first.start, around, draws, seed)
    priors = Priors(space, pilot(setup, {}) if setup.model.start else first)
    respondent, coefficient, answer = (
        unused(x, space.names) for x in ("respondent", "coefficient", "answer")
    )
    coords = {respondent: setup.choices.respondents} | ({coefficient: varying} if varying else {})
    # Without a parent, so that a model which is open does not get these variables.
    with pm.Model(coords=coords, model=None) as built:
        raw, normals = random_variables(priors, {}), None
        if hierarchical:
            normals = pm.Normal(unused("z", space.names), dims=(respondent, coefficient))
            _add_tastes(setup, raw, normals.T, (respondent, coefficient))
        answers = Answers(Conditional(setup, rule) if hierarchical else rule, start)
        vector = pt.stack(list(raw.values()))
        observe(unused("choices", space.names), answers, vector, normals, (respondent, answer))
        # A trace keeps a model's data, so `as_result` finds this in it.
        settings = {"formulation": FORMULATIONS[hierarchical], "sampler": "PyMC"}
        text = json.dumps(jsonable(about(setup, priors, settings, [])))
        pm.Data(unused(ATTRIBUTE, space.names), np.frombuffer(text.encode(), np.uint8).astype(np.int32))
        total = answers.log_likelihood(
            vector, np.zeros((0, len(answers.observed))) if normals is None else normals.T
        )
        pm.Deterministic(unused("likelihood", space.names), total.sum())
    return built


def add_likelihood(
    name: str,
    model: ChoiceModel,
    table: TableLike,
    parameters: Mapping[str, Tensor],
    around: object,
    draws: int | None,
    seed: int,
) -> Tensor:
    """See `ChoiceLikelihood`."""
    built = pm.Model.get_context(error_if_none=False)
    if built is None:
        raise InputError("ChoiceLikelihood adds a variable to a model, so call it inside `with pm.Model():`.")
    setup = Setup.of(model, table)
    space, first = Space(setup.model), pilot(setup)
    given = {
        key: pt.as_tensor(x).astype("float64")
        for key, x in by_parameter("parameters", parameters, space.names).items()
    }
    if held := [key for key in given if key in setup.model.hold]:
        raise InputError(f"parameters: {listing(held)} cannot be given, since it is in [hold].")
    own = {key: value for key, value in given.items() if value.ndim}
    dimension, order = _respondent_dimension(built, name, setup)
    for parameter in space.parameters:
        if parameter.name in own:
            if parameter.kind not in ("location", "shift", "sigma") or parameter.group is not None:
                raise InputError(f"parameters: {parameter.name} must be one number for all respondents.")
            own[parameter.name] = _by_respondent(own[parameter.name], parameter.name, order)
    # A correlation that is given is its own raw parameter, as is one with a prior.
    direct = {
        p.name: "Uniform(-1, 1)" for p in space.parameters if p.kind == "correlation" and p.name in given
    }
    if direct:
        setup = Setup.of(type(model).from_dict(_keys_with_priors(setup.model, direct)), table)
        space, first = Space(setup.model), pilot(setup)
    rule, start = _rule(setup, first.start, around, draws, seed)
    raw = random_variables(Priors(space, first), given | dict.fromkeys(own, pt.constant(np.float64(1))))
    answers = Answers(OwnParameters(setup, rule, tuple(own)) if own else rule, start)
    values = pt.stack(list(own.values()), axis=1) if own else None
    return observe(name, answers, pt.stack(list(raw.values())), values, (dimension, f"{name}_answer"))


def _keys_with_priors(model: ChoiceModel, priors: Mapping[str, str]) -> dict[str, object]:
    keys = {key: value for key, value in model.to_dict().items() if key != "kind"}
    return keys | {"priors": {**model.priors, **priors}}


def _respondent_dimension(built: pm.Model, name: str, setup: Setup) -> tuple[str, Ints]:
    """The observed variable's dimension, and for each respondent their place in the user's vectors."""
    ours = pd.Index(setup.choices.respondents).astype(str)
    if built.coords.get("respondent") is None:
        dimension = f"{name}_respondent" if "respondent" in built.coords else "respondent"
        built.add_coord(dimension, setup.choices.respondents)
        return dimension, np.arange(len(ours))
    theirs = pd.Index(built.coords["respondent"]).astype(str)
    if theirs.has_duplicates or len(theirs) != len(ours) or not ours.isin(theirs).all():
        odd = list(ours.symmetric_difference(theirs)) or list(theirs[theirs.duplicated()])
        raise InputError(
            'the model\'s coordinate "respondent" must list each respondent of the table once. It differs in '
            f"{listing(odd, 5)}."
        )
    if not theirs.equals(ours):
        built.add_coord(f"{name}_respondent", setup.choices.respondents)
    return "respondent" if theirs.equals(ours) else f"{name}_respondent", theirs.get_indexer(ours)


def _by_respondent(value: Tensor, name: str, order: Ints) -> Tensor:
    shape = tuple(value.shape.eval(mode="FAST_COMPILE").tolist())
    if shape != order.shape:
        raise InputError(
            f"parameters: {name} must be one number, or one for each of the {len(order)} respondents, and its "
            f"shape is {shape}."
        )
    return value[order]


def _rule(setup: Setup, start: Floats, around: object, draws: int | None, seed: int) -> tuple[Rule, Floats]:
    """The rule of integration, and the raw parameters that it was made for."""
    space, seed = Space(setup.model), whole_number("seed", seed, least=0)
    size = whole_number(
        "draws", (1024 if around is None else 256) if draws is None else draws, most=MAX_DRAWS
    )
    raw = start if around is None else space.from_reported(getattr(around, "estimates", around), "around")
    given = {"intra": _SAFE_INTRA_DRAWS} if around is None else {}
    rule = AdaptiveRule.initial(setup, False, None, given, seed).with_draws(size)
    if not any(rule.names):
        return NoDraws(setup, "inter"), raw
    if around is not None:
        rule = adapted(rule, raw, rounds=3).at(np.where(space.kinds == "sigma", 1.5 * raw, raw))
    return rule, raw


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
