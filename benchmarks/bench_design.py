"""Sandor's 3^4/2/15 design with the default search on one thread, against a minute and against random designs."""

from collections.abc import Iterator

import numpy as np
from harness import Ratio, timed

import choicezoo as cz
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.simulate.designs.beliefs import Beliefs
from choicezoo.simulate.designs.information import log_criterion
from choicezoo.simulate.designs.moves import random_design
from choicezoo.simulate.designs.plan import as_plan
from choicezoo.simulate.designs.profiles import Profiles
from choicezoo.simulate.papers.sandor.processes import experiment

RANDOM_DESIGNS = 1000
FINALISTS = 15


def measure() -> Iterator[Ratio]:
    model, plan = experiment()
    cz.design(model, plan, starts=1, draws=16, sequences=64, progress=False)  # compiles
    seconds, found = timed(lambda: cz.design(model, plan, threads=1, progress=False), repeats=1, warm=False)
    yield Ratio("A 3^4/2/15 design, against a minute", seconds, 60, "s", target=1)

    def judged(tasks: object) -> float:
        """Over all 32,768 sequences, with draws that no search has seen."""
        return cz.design(model, plan, evaluate=tasks, seed=1).criterion

    profiles, random = Profiles(model, as_plan(plan)), np.random.default_rng(2)
    beliefs, ours = Beliefs(profiles), judged(found.tasks)
    rough, finer = (
        beliefs.own(beliefs.drawn(0, 0), 15, Sobol(), draws, sequences, 3)
        for draws, sequences in ((256, 2048), (1024, 8192))
    )
    kinds = {
        "independent levels": lambda: random.integers(3, size=(1, 15, 2, 4)),
        "balance and least overlap": lambda: random_design(profiles, random),
    }
    for kind, make in kinds.items():
        designs = [make() for _ in range(RANDOM_DESIGNS)]
        with using_threads(1):
            designs.sort(key=lambda levels: -log_criterion(rough(profiles.x(levels[0]))))
            best = max(designs[:FINALISTS], key=lambda levels: log_criterion(finer(profiles.x(levels[0]))))
        name = f"D-error, against the best of {RANDOM_DESIGNS:,} random designs with {kind}"
        yield Ratio(name, 1 / ours, 1 / judged(profiles.frame(best)), "(1 / D-criterion)", target=1)
