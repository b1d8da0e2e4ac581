"""`design`: from a model, a plan and options to the best design that the search finds."""

from collections.abc import Mapping

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, listing, one_of, whole_number
from choicezoo.data.files import PathLike
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Setting
from choicezoo.models.choice_models import OneOutcome
from choicezoo.models.compiler.threads import share, using_threads
from choicezoo.models.files import as_model
from choicezoo.models.integration.points.base import PointSet
from choicezoo.models.integration.points.catalogue import name_of, point_set
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.keys import Model, Values
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.simulate.designs.answers import answered
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.existing import read_levels
from choicezoo.simulate.designs.information import Information, Logit
from choicezoo.simulate.designs.judge import PRIOR_DRAWS, criterion_of, judged
from choicezoo.simulate.designs.moves import SEARCHES, random_design
from choicezoo.simulate.designs.plan import Plan, as_plan
from choicezoo.simulate.designs.preferences import dominance
from choicezoo.simulate.designs.profiles import BLOCK, Profiles
from choicezoo.simulate.designs.result import Design
from choicezoo.simulate.designs.search import improve

_ABOUT_SAMPLES = ("available", "keep", "sampling_probability", "population_shares")


def design(
    model: ChoiceModel | PathLike,
    plan: Plan | Mapping[str, object] | PathLike,
    *,
    parameters: Values | None = None,
    evaluate: TableLike | None = None,
    criterion: str = "panel",
    search: str = "exchange",
    starts: int = 6,
    draws: int = 256,
    sequences: int = 1024,
    draw_type: str | PointSet = "sobol",
    seed: int = 0,
    threads: int | None = None,
    progress: bool = True,
) -> Design:
    """Choose the tasks of an experiment so that they measure a model's parameters well, or judge given tasks.

    Parameters
    ----------
    model
        A model of one choice, ranking or best and worst in each task, or its file.
    plan
        What may be shown: the keys of a plan, or its file. The manual's page on designs lists them.
    parameters
        The values to assume, by name, or a pilot's result. The default is the model's `start` and `hold`.
    evaluate
        A table of tasks to judge, in place of a search.
    criterion
        "panel" searches on the model as written, and "logit" on the means alone, which is much faster.
    search
        How it moves: "exchange" or "swap-cycle".
    starts
        The number of random designs to improve.
    draws
        For each score in the search. The result is judged on more, drawn afresh.
    sequences
        The number of simulated respondents in the search.
    draw_type
        The search's points, as for `fit`.
    seed
        For the starts and the draws.
    threads
        The default is one for each core.
    progress
        Whether to show progress on standard error.

    Returns
    -------
    Design
        The tasks, and the standard errors to expect.

    Examples
    --------
    >>> design = cz.design("examples/design_model.toml", "examples/design_plan.toml", starts=1)
    >>> design.table(respondents=300, shuffle=True).shape
    (3600, 11)
    """
    checked, limits = _checked(as_model(model)), as_plan(plan)
    one_of("criterion", criterion, ("panel", "logit"))
    one_of("search", search, SEARCHES)
    starts, points = whole_number("starts", starts, most=10_000), point_set(draw_type).randomised()
    draws = whole_number("draws", draws, 16, 2**12)
    sequences = whole_number("sequences", sequences, 64, 2**15)
    seeds = (
        np.random.default_rng(whole_number("seed", seed, least=0)).integers(2**62, size=6 + starts).tolist()
    )
    profiles = _completed(checked, limits)
    beliefs = Beliefs(profiles, parameters)
    if not limits.dominant:
        profiles.rules.append(dominance(profiles, beliefs))
    settings: dict[str, Setting] = {"tasks": limits.tasks, "alternatives": len(profiles.labels), "seed": seed}

    def objective(rule: PointSet, count: int, inner: int, outer: int, key: int) -> Information:
        raw = beliefs.drawn(count, key)
        return (
            beliefs.logit(raw)
            if criterion == "logit"
            else beliefs.own(raw, limits.tasks, rule, inner, outer, key)
        )

    with using_threads(threads), showing_progress(progress):
        if evaluate is not None:
            levels = read_levels(profiles, evaluate)
        else:
            # Each draw from the prior has its own sequences, so that fewer give the same precision.
            fewer = max(sequences // 4, min(sequences, 256)) if beliefs.prior else sequences
            rough = objective(points, PRIOR_DRAWS, draws, fewer, seeds[0])
            found = _searched(profiles, rough, search, seeds[6:])
            finer = objective(Sobol(), PRIOR_DRAWS, 4 * draws, 8 * fewer, seeds[1])
            levels = found[0] if starts == 1 else max(found, key=lambda x: criterion_of(profiles, finer, x))
            settings |= {
                "criterion": criterion if beliefs.random or not profiles.plain else "logit",
                "search": search,
                "starts": starts,
            }
            if beliefs.simulates and criterion == "panel":
                settings |= {"draws": draws, "sequences": sequences, "draw_type": name_of(points)}
        return judged(profiles, beliefs, levels, settings, draws, sequences, seeds[2:6])


def _checked(model: Model) -> ChoiceModel:
    if not isinstance(model, OneOutcome) or model.choice is None:
        raise InputError(f"a design is made for a model of one choice or ranking, not a {model.kind} one.")
    columns = model.columns
    if not (columns.respondent and columns.task and columns.alternative) or BLOCK in columns.named().values():
        raise InputError(
            f'a design is a long table: name respondent, task and alternative in [columns], and none "{BLOCK}".'
        )
    extra = [key for key in model.to_dict() if key in _ABOUT_SAMPLES]
    extra += [f"[columns] {role}" for role in ("occasion", "weight") if role in columns.named()]
    if extra:
        raise InputError(
            f"a design cannot allow for {listing(extra)}. Make it for a model without, and fit the full model later."
        )
    return model


def _completed(model: ChoiceModel, plan: Plan) -> Profiles:
    """The model may leave some keys, such as a column's categories, for a table to fill in."""
    profiles = Profiles(model, plan)
    if profiles.plain:
        return profiles
    frame = answered(profiles, profiles.any_tasks)
    for name in model.covariates.columns(read_table(frame)):
        if name not in plan.respondents:
            raise InputError(
                f'the tastes depend on "{name}", so the plan needs its values. Add {name} = [...] to [respondents].'
            )
    return Profiles(Setup.of(model, frame).model, plan)


def _searched(profiles: Profiles, information: Information, search: str, seeds: list[int]) -> list[Ints]:
    found = {}

    def run(first: int, stop: int) -> None:
        for start in range(first, stop):
            random = np.random.default_rng(seeds[start])
            found[start] = improve(profiles, information, random_design(profiles, random), search, random)

    share(np.full(len(seeds), 1e9 * (not isinstance(information, Logit))), run)
    return [found[start] for start in range(len(seeds))]
