"""The likelihood given each respondent's own tastes, with the levels inside integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.models.integration.rule import Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup


@dataclass(frozen=True, eq=False)
class Conditional(Rule):
    """No outer draws: the sampler gives each respondent's normals. `whole` does the levels inside."""

    setup: Setup
    whole: Rule

    @property
    def plan(self) -> Plan:
        return replace(self.whole.plan, outer=(), own=self.setup.model.tastes.draws("inter"), centred=())

    @property
    def unit(self) -> str:
        return "inter"

    def counts(self) -> tuple[int, Ints | int, Ints | int]:
        return 1, *self.whole.counts()[1:]

    def nodes(self, first: int, stop: int) -> Nodes:
        whole = self.whole.nodes(first, stop)
        return Nodes(np.zeros((0, 0)), 0, 1, whole.inner, whole.middle)
