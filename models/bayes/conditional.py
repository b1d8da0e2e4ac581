"""Rules under which each respondent is given values of their own: their tastes, or some of the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from choicezoo.data.arrays import Ints
from choicezoo.models.integration.rule import Nodes, Plan, Rule
from choicezoo.models.specification.binding import Setup


@dataclass(frozen=True, eq=False)
class Conditional(Rule):
    """No outer draws: the sampler gives each respondent's normals. `whole` does the levels inside.

    For a coefficient in `centred`, the sampler gives the latent taste itself.
    """

    setup: Setup
    whole: Rule
    centred: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan:
        return replace(
            self.whole.plan, outer=(), own=self.setup.model.tastes.draws("inter"), centred=self.centred
        )

    @property
    def unit(self) -> str:
        return "inter"

    def counts(self) -> tuple[int, Ints | int, Ints | int]:
        return 1, *self.whole.counts()[1:]

    def nodes(self, first: int, stop: int) -> Nodes:
        whole = self.whole.nodes(first, stop)
        return Nodes(np.zeros((0, 0)), 0, 1, whole.inner, whole.middle)


@dataclass(frozen=True, eq=False)
class OwnParameters(Rule):
    """The rule `whole`, with a value of each of these parameters for each unit."""

    setup: Setup
    whole: Rule
    parameters: tuple[str, ...]

    @property
    def plan(self) -> Plan:
        return replace(self.whole.plan, own=(*self.whole.plan.own, *(f"@{name}" for name in self.parameters)))

    @property
    def unit(self) -> str:
        return self.whole.unit

    def counts(self) -> tuple[Ints | int, Ints | int, Ints | int]:
        return self.whole.counts()

    def nodes(self, first: int, stop: int) -> Nodes:
        return self.whole.nodes(first, stop)
