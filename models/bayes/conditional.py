"""The likelihood given each respondent's own tastes, with the levels inside integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.models.integration.rule import MIDDLE_WEIGHT, Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup


@dataclass(frozen=True, eq=False)
class Conditional(Rule):
    """One outer draw for each respondent, which the graph replaces by the sampler's. `whole` does the rest."""

    setup: Setup
    whole: Rule

    @property
    def plan(self) -> Plan:
        plan = self.whole.plan
        return replace(
            plan,
            outer=self.setup.model.tastes.draws("inter"),
            middle=plan.middle or (MIDDLE_WEIGHT,),
            centred=(),
        )

    @property
    def unit(self) -> str:
        return "inter"

    def counts(self) -> tuple[int, Ints | int, Ints | int]:
        return 1, *self.whole.counts()[1:]

    def nodes(self, first: int, stop: int) -> Nodes:
        whole, own = self.whole.nodes(first, stop), np.zeros((len(self.plan.outer), stop - first))
        return Nodes(
            own, np.arange(stop - first), 1, whole.inner, whole.middle or Nodes(np.zeros((1, 1)), 0, 1)
        )
