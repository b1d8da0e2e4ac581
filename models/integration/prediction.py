"""Choice probabilities from the likelihood's own graph: each option is the chosen one of a task of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.integration.rule import Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup


@dataclass(frozen=True, eq=False)
class Prediction(Rule):
    """The options of a task share their draws, so that their probabilities add up to 1.

    `task` is each option's task. `inter` is each respondent's own draws, as (dimension, respondent, draw).
    """

    setup: Setup
    task: Ints
    draws: int
    inter: Floats | None = None

    cache_size = 2**23
    copies_data = True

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
