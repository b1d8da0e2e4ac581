"""`design`: from a model, a plan and options to the best design that the search finds."""

from typing import Any

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.data.errors import InputError, listing, one_of, whole_number
from choicezoo.inference.progress import showing_progress
from choicezoo.models.choice_models import MixedLogit
from choicezoo.models.compiler.threads import share, using_threads
from choicezoo.models.files import as_model
from choicezoo.models.integration.points.catalogue import name_of, point_set
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.existing import read_levels
from choicezoo.simulate.designs.information import Logit, Panel
from choicezoo.simulate.designs.judge import PRIOR_DRAWS, criterion_of, judged
from choicezoo.simulate.designs.moves import SEARCHES, random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import BLOCK, Profiles
from choicezoo.simulate.designs.result import Design
from choicezoo.simulate.designs.search import improve

_KEYS = {
    "kind",
    "utility",
    "coefficients",
    "columns",
    "alternatives",
    "correlation",
    "start",
    "hold",
    "priors",
}


def design(
    model: Any,
    plan: Any,
    *,
    parameters: Any = None,
    evaluate: Any = None,
    criterion: str = "panel",
    search: str = "exchange",
    starts: int = 6,
    draws: int = 256,
    sequences: int = 1024,
    draw_type: Any = "sobol",
    seed: int = 0,
    threads: int | None = None,
    progress: bool = True,
) -> Design:
    """Tasks that measure a logit `model`'s parameters well, within a `plan` (its keys, or its file).

    `parameters` are the values to assume: one for each by name, or a pilot's `Result`. Without them, the
    model's [start] and [hold] are used. With `evaluate`, a table of tasks, that design is judged instead.

    The search improves `starts` random designs by `exchange` or `swap-cycle`, on the model's own `panel`
    criterion or on the `logit` one. It simulates `sequences` of choices, with `draws` for each score.
    The design that it returns is judged on more of both, drawn afresh.
    """
    model, plan = _checked(as_model(model)), as_plan(plan)
    one_of("criterion", criterion, ("panel", "logit"))
    one_of("search", search, SEARCHES)
    starts, points = whole_number("starts", starts, most=10_000), point_set(draw_type).randomised()
    draws = whole_number("draws", draws, 16, 2**12)
    sequences = whole_number("sequences", sequences, 64, 2**15)
    seeds = (
        np.random.default_rng(whole_number("seed", seed, least=0)).integers(2**62, size=6 + starts).tolist()
    )
    profiles = Profiles(model, plan)
    beliefs = Beliefs(model, profiles.terms, parameters, plan.prior)
    settings: dict[str, Any] = {"tasks": plan.tasks, "alternatives": len(profiles.labels), "seed": seed}

    def objective(rule: Any, count: int, inner: int, outer: int, key: int) -> Logit | Panel:
        raw = beliefs.drawn(count, key)
        return (
            beliefs.logit(raw)
            if criterion == "logit"
            else beliefs.own(raw, plan.tasks, rule, inner, outer, key)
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
                "criterion": criterion if beliefs.random else "logit",
                "search": search,
                "starts": starts,
            }
            if isinstance(rough, Panel):
                settings |= {"draws": draws, "sequences": sequences, "draw_type": name_of(points)}
        return judged(profiles, beliefs, levels, settings, draws, sequences, seeds[2:6])


def _checked(model: Any) -> MixedLogit:
    if not isinstance(model, MixedLogit):
        raise InputError(f"a design is made for a logit model, not a {model.kind} one.")
    columns = model.columns
    if not (columns.respondent and columns.task and columns.alternative) or BLOCK in columns.named().values():
        raise InputError(
            f'a design is a long table: name respondent, task and alternative in [columns], and none "{BLOCK}".'
        )
    extra = [
        key for key, value in model.to_dict().items() if key not in _KEYS and (key, value) != ("classes", 1)
    ]
    extra += [p.name for p in model.parameters if p.kind == "shift" or p.level not in ("", "inter")]
    extra += [f"[columns] {role}" for role in ("occasion", "weight") if role in columns.named()]
    if extra:
        raise InputError(
            f"a design cannot allow for {listing(extra)}. Make it for a model without, and fit the full model later."
        )
    return model


def _searched(profiles: Profiles, information: Logit | Panel, search: str, seeds: list[int]) -> list[Ints]:
    found = {}

    def run(first: int, stop: int) -> None:
        for start in range(first, stop):
            random = np.random.default_rng(seeds[start])
            found[start] = improve(profiles, information, random_design(profiles, random), search, random)

    share(np.full(len(seeds), 1e9 * isinstance(information, Panel)), run)
    return [found[start] for start in range(len(seeds))]
