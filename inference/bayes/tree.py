"""From a sampler's draws to the DataTree that `sample` returns."""

import json
from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.data.stored import JsonObject, jsonable
from choicezoo.inference.bayes.by_respondent import by_respondent, check_rule, rule_for
from choicezoo.inference.bayes.draws import implied_moments, relabelled
from choicezoo.inference.bayes.sampled import Sampled
from choicezoo.models.bayes.about import ATTRIBUTE, about
from choicezoo.models.bayes.coordinates import Coordinates
from choicezoo.models.bayes.names import variable_name
from choicezoo.models.bayes.observed import answer_respondents, answers_as_numbers, observed_numbers
from choicezoo.models.bayes.one_prior import QUANTILES
from choicezoo.models.bayes.priors import Priors
from choicezoo.models.bayes.variables import random_variables
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

_SAMPLE = ("chain", "draw")
_MOST_TASTES = 2**27  # numbers, which is 1 GB


def data_tree(
    sampled: Sampled,
    coordinates: Coordinates,
    settings: JsonObject,
    notes: list[str],
    predictive: bool,
    with_respondents: bool,
) -> "xr.DataTree":
    setup, priors, space = sampled.rule.setup, coordinates.priors, coordinates.priors.space
    shape, hierarchical = sampled.points.shape[:2], settings["formulation"] == "hierarchical"
    random, warnings = np.random.default_rng([settings["seed"], 5]), list(notes)
    # A rule's draws were adapted to the sampler's own labels of the classes.
    as_sampled, reported, log_priors = coordinates.values(sampled.points.reshape(-1, sampled.points.shape[2]))
    raws, reported = relabelled(space, as_sampled, reported)
    estimated = [parameter.name for parameter in priors.estimated]

    def by_name(values: Floats) -> dict[str, Floats]:
        return {name: values[:, space.names.index(name)] for name in estimated}

    groups = {
        "posterior": _dataset(by_name(reported), shape),
        "sample_stats": _dataset(sampled.statistics, shape),
        "log_prior": _dataset(dict(zip(estimated, log_priors.T, strict=True)), shape),
    }
    low, middle, high = (
        dict(zip(space.names, row.tolist(), strict=True)) for row in np.quantile(reported, QUANTILES, axis=0)
    )
    warnings += priors.warnings(middle, {name: (high[name] - low[name]) / 2 for name in estimated})
    warnings += check_rule(sampled.rule, raws if hierarchical else as_sampled, settings["seed"], hierarchical)
    if implied := implied_moments(space, raws, setup.columns, setup.choices.weights):
        groups["implied"] = _dataset(implied, shape)
    if with_respondents:
        respondents = setup.choices.respondents.astype(str)
        too_many = len(raws) * len(respondents) * len(setup.model.tastes.coefficients) > _MOST_TASTES
        rule, points = (
            (rule_for(sampled.rule, space, raws), raws) if hierarchical else (sampled.rule, as_sampled)
        )
        values, tastes = by_respondent(rule, space, points, None if too_many or sampled.tastes else random)
        groups["log_likelihood"] = _dataset({"choices": values}, shape, respondent=respondents)
        if tastes := sampled.tastes or tastes:
            groups["tastes"] = _dataset(tastes, shape, respondent=respondents)
        elif too_many:
            warnings.append(
                "The respondents' tastes would take over 1 GB, and are left out. Use conditional_tastes."
            )
    if predictive:
        by_group = {"posterior_predictive": raws}
        if priors.proper:
            by_group["prior_predictive"] = prior = prior_draws(priors, len(raws), random)
            groups["prior"] = _dataset(by_name(np.array([space.reported(x) for x in prior])), shape)
        else:
            warnings.append(
                "The groups prior and prior_predictive are left out: a flat prior cannot be drawn from, nor can one "
                "on a share or an allocation."
            )
        warnings += _add_predictive(groups, setup, space, by_group, shape, random)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs[ATTRIBUTE] = json.dumps(jsonable(about(setup, priors, settings, warnings)))
    return tree


def _dataset(values: Mapping[str, np.ndarray], shape: tuple[int, ...], **coords: np.ndarray) -> "xr.Dataset":
    dims, sizes = (*_SAMPLE, *coords), (*shape, *map(len, coords.values()))
    variables = {variable_name(name, dims): (dims, np.reshape(x, sizes)) for name, x in values.items()}
    return xr.Dataset(variables, dict(zip(_SAMPLE, map(np.arange, shape), strict=True)) | coords)


def prior_draws(priors: Priors, count: int, random: np.random.Generator) -> Floats:
    """Raw parameters, as (draw, parameter)."""
    with pm.Model(model=None):
        raw = random_variables(priors, {})
    drawn = pm.draw(list(raw.values()), count, random_seed=random, mode="FAST_COMPILE")
    return np.array(drawn, dtype=np.float64).reshape(len(raw), count).T


def _add_predictive(
    groups: dict[str, xr.Dataset],
    setup: Setup,
    space: Space,
    points: Mapping[str, Floats],
    shape: tuple[int, ...],
    random: np.random.Generator,
) -> list[str]:
    """Each outcome's answers as observed, and as drawn at each point. Returns warnings of what could not be drawn."""
    observed, warnings = observed_numbers(setup), []
    names = [outcome.named.full_name(outcome.named.outcome.answer) for outcome in setup.outcomes]
    dims = [
        outcome.named.full_name("task" if len(x) == outcome.choices.n_tasks else "option")
        for outcome, x in zip(setup.outcomes, observed, strict=True)
    ]
    coords = {dim: np.arange(len(x)) for dim, x in zip(dims, observed, strict=True)}
    groups["observed_data"] = xr.Dataset(
        {n: (d, x) for n, d, x in zip(names, dims, observed, strict=True)}, coords
    )
    for group, raws in points.items():
        try:
            drawn = list(zip(*(answers_as_numbers(setup, space, raw, random) for raw in raws), strict=True))
        except InputError as error:  # the finished run is worth more than this group
            warnings.append(f"The group {group} is left out: {error}")
            continue
        variables = {
            name: ((*_SAMPLE, dim), np.reshape(x, (*shape, -1)))
            for name, dim, x in zip(names, dims, drawn, strict=True)
        }
        groups[group] = xr.Dataset(variables, {**groups["posterior"].coords, **coords})
    if "log_likelihood" in groups:
        # az.loo_pit looks for each answer's log-likelihood under the answer's name. That of its respondent leaves
        # out the whole respondent. As a coordinate it is found, and yet az.loo still sees only one variable.
        values = groups["log_likelihood"]["choices"].to_numpy().astype(np.float32)
        for name, dim, whose in zip(names, dims, answer_respondents(setup, observed), strict=True):
            groups["log_likelihood"].coords.update(
                {dim: coords[dim], name: ((*_SAMPLE, dim), values[..., whose])}
            )
    return warnings
