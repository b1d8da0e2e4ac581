"""From the sampler's trace to the DataTree that `sample` returns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.data.arrays import Floats
from choicezoo.data.stored import jsonable
from choicezoo.inference.bayes.posterior import ATTRIBUTE, FORMAT, FORMAT_VERSION, raw_draws
from choicezoo.inference.msl.log_prior import LogPrior
from choicezoo.inference.post.conditional import Weighted
from choicezoo.inference.progress import report
from choicezoo.models.bayes.names import variable_name
from choicezoo.models.bayes.priors import random_variables
from choicezoo.models.integration.adaptive.adapt import adapted
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.generate import drawn_answers, drawn_tastes
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.rule import Rule, derived_seed
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.moments import Moments
from choicezoo.models.specification.space import Space

_SAMPLE = ("chain", "draw")
_MOST_TASTES = 2**27  # numbers, which is 1 GB
_CHECKED_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Trace:
    tree: Any
    rule: Rule
    prior: LogPrior
    settings: Mapping[str, Any]
    warnings: list[str]


def data_tree(trace: Trace, predictive: bool) -> Any:
    setup, space, seed = trace.rule.setup, trace.prior.space, trace.settings["seed"]
    sampled = trace.tree["posterior"].to_dataset()
    random = np.random.default_rng([seed, 5])
    warnings = list(trace.warnings)
    estimated = [name for name in space.names if variable_name(name) in sampled.data_vars]
    posterior = sampled[[variable_name(name) for name in estimated]]
    shape, raws = (sampled.sizes["chain"], sampled.sizes["draw"]), raw_draws(space, posterior)

    def dataset(values: Mapping[str, Any], **coords: Any) -> Any:
        variables = {
            variable_name(name, (*_SAMPLE, *coords)): (
                (*_SAMPLE, *coords),
                np.reshape(x, (*shape, *map(len, coords.values()))),
            )
            for name, x in values.items()
        }
        return xr.Dataset(variables, {**{name: posterior[name] for name in _SAMPLE}, **coords})

    respondents = setup.choices.respondents.astype(str)
    with_tastes = len(raws) * len(respondents) * len(setup.model.tastes.coefficients) <= _MOST_TASTES
    values, tastes = _by_respondent(trace.rule, space, raws, random if with_tastes else None)
    groups = {"posterior": posterior, "sample_stats": trace.tree["sample_stats"].to_dataset().drop_attrs()}
    groups["log_likelihood"] = dataset({"choices": values}, respondent=respondents)
    if tastes:
        groups["tastes"] = dataset(tastes, respondent=respondents)
    warnings += [
        "The respondents' tastes would take over 1 GB, and are left out. Use conditional_tastes."
    ] * (not with_tastes)
    if trace.settings["formulation"] == "marginal":
        warnings += _check_rule(trace.rule, raws, values, seed)
    moments = Moments(space, setup.columns, setup.choices.weights)
    if (implied := [moments(raw) for raw in raws])[0]:
        groups["implied"] = dataset({name: [row[name] for row in implied] for name in implied[0]})
    if predictive:
        with pm.Model():
            raw = random_variables(space, trace.prior.priors)
        prior = np.transpose(pm.draw(list(raw.values()), len(raws), random_seed=random, mode="FAST_COMPILE"))
        reported = dict(zip(space.names, np.transpose([space.reported(x) for x in prior]), strict=True))
        groups["prior"] = dataset({name: reported[name] for name in estimated})
        groups |= _predictive(
            setup, space, {"prior_predictive": prior, "posterior_predictive": raws}, shape, random
        )

    about = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": setup.model.to_dict(),
        "settings": trace.settings,
    }
    about |= {
        "priors": trace.prior.descriptions,
        "warnings": warnings,
        "data_hash": setup.choices.table.digest(),
    }
    about |= {"n_tasks": setup.choices.n_tasks, "alternatives": setup.choices.alternatives}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs[ATTRIBUTE] = json.dumps(jsonable(about))
    return tree


def _predictive(
    setup: Setup,
    space: Space,
    points: Mapping[str, Floats],
    shape: tuple[int, int],
    random: np.random.Generator,
) -> dict[str, Any]:
    """Each outcome's answers as observed, and as drawn at each point. One that uses another's takes the observed."""
    variables: dict[str, dict[str, Any]] = {group: {} for group in (*points, "observed_data")}
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    drawn: dict[tuple[str, int], list[np.ndarray]] = {}
    for group, raws in points.items():
        for raw in raws:
            tastes = drawn_tastes(setup, space, raw, random)
            for index, outcome in enumerate(setup.outcomes):
                answers = drawn_answers(setup, outcome, space, raw, tastes, random)
                drawn.setdefault((group, index), []).append(
                    outcome.named.outcome.as_numbers(outcome.choices, answers)
                )
    for index, outcome in enumerate(setup.outcomes):
        named = outcome.named
        name, task = named.full_name(named.outcome.answer), named.full_name("task")
        coords[task] = np.arange(outcome.choices.n_tasks)
        variables["observed_data"][name] = task, named.outcome.as_numbers(outcome.choices, None)
        for group in points:
            variables[group][name] = (*_SAMPLE, task), np.reshape(drawn[group, index], (*shape, -1))
    datasets = {group: xr.Dataset(own) for group, own in variables.items()}
    return {
        group: data.assign_coords({key: coords[str(key)] for key in data.dims})
        for group, data in datasets.items()
    }


def _by_respondent(
    rule: Rule, space: Space, raws: Floats, random: np.random.Generator | None
) -> tuple[Floats, dict[str, Floats]]:
    """At each posterior draw, each respondent's weighted marginal log-likelihood and one draw of their tastes."""
    choices, likelihood = rule.setup.choices, Likelihood(rule)
    values, tastes = np.empty((len(raws), choices.n_respondents)), dict[str, Floats]()
    for block in likelihood.blocks:
        likelihood.fold(block, raws[0])
    for index, raw in enumerate(raws):
        report(f"Respondents' tastes and log-likelihoods: {index:,} of {len(raws):,} draws")
        if rule.unit == "inter" and random is not None:
            parts = [Weighted(likelihood, block, space, raw) for block in likelihood.blocks]
            units = np.concatenate([part.log_likelihood for part in parts])
            drawn = [part.draw(random) for part in parts]
            for name in drawn[0]:
                tastes.setdefault(name, np.empty_like(values))[index] = np.concatenate(
                    [part[name] for part in drawn]
                )
        else:
            units = likelihood(raw)[0]
        values[index] = np.bincount(rule.respondents, units) * choices.weights
    return values, tastes


def _check_rule(rule: Rule, raws: Floats, values: Floats, seed: int) -> list[str]:
    """The draws were fitted at the mode. See how they do across the posterior, against ones fitted on the spot."""
    if not isinstance(rule, AdaptiveRule):
        return []
    weights, errors = rule.setup.choices.weights[rule.respondents], []
    for index in np.linspace(0, len(raws) - 1, _CHECKED_DRAWS).astype(int).tolist():
        local = adapted(rule.reseeded(derived_seed(seed, 6, index)), raws[index])
        errors.append(weights @ Likelihood(local)(raws[index])[0] - values[index].sum())
    noise = float(np.std(errors, ddof=1)) / weights[weights > 0].mean()
    if not noise > max(1.0, len(weights) / 1000) ** 0.5:
        return []
    return [
        f"The simulated log-likelihood is off by about {noise:.2g} across the posterior, which may distort it. "
        'Lower tolerance, or use formulation="hierarchical".'
    ]
