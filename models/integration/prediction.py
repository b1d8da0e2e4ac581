"""Choice probabilities from the likelihood's own graph: each option is the chosen one of a task of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of, ranges
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.integration.rule import Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup


def each_option_chosen(setup: Setup) -> Setup:
    choices = setup.choices
    task = choices.option_task
    firsts, sizes = choices.option_offsets[task], np.diff(choices.option_offsets)[task]
    options, offsets = ranges(firsts, sizes), offsets_of(sizes)
    spread = replace(
        choices,
        task_offsets=choices.option_offsets[choices.task_offsets],
        occasion_offsets=choices.option_offsets[choices.occasion_offsets],
        option_offsets=offsets,
        option_row=choices.option_row[options],
        option_alternative=choices.option_alternative[options],
        chosen=offsets[:-1] + np.arange(len(task)) - firsts,
    )
    return setup.with_choices(spread, ["columns"])


@dataclass(frozen=True, eq=False)
class Prediction(Rule):
    """The options of a task share their draws, so that their probabilities add up to 1.

    `task` is each option's task. `inter` is each respondent's own draws, as (dimension, respondent, draw).
    """

    setup: Setup
    task: Ints
    draws: int
    inter: Floats | None = None

    cache_size = 2**26

    @cached_property
    def plan(self) -> Plan:
        return Plan(outer=self.setup.model.tastes.all_draws)

    @property
    def unit(self) -> str:
        return "intra"

    def counts(self) -> tuple[int, int, int]:
        return self.draws if self.plan.outer else 1, 0, 0

    def nodes(self, first: int, stop: int) -> Nodes:
        tasks, places, codes = np.unique(self.task[first:stop], return_index=True, return_inverse=True)
        size, own = self.counts()[0], 0 if self.inter is None else len(self.inter)
        draws = normal_draws(QMCDraws(Sobol(), len(self.plan.outer) - own, own, bool(own)), tasks, size, 0)
        if self.inter is not None and own:
            draws = np.concatenate([self.inter[:, self.respondents[first + places]], draws])
        return Nodes(draws.reshape(len(draws), len(tasks) * size), codes * size, size)
