"""The rule that takes no draws: the multinomial probit's exact likelihood."""

from dataclasses import dataclass

from choicezoo.data.errors import InputError
from choicezoo.models.integration.rule import NoDraws, Plan
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.models.zoo.probit import Probit

_MOST_RIVALS = 3


@dataclass(frozen=True, eq=False)
class ExactProbit(NoDraws):
    def __post_init__(self) -> None:
        setup, tastes, choices = self.setup, self.setup.model.tastes, self.setup.choices
        shared = tastes.varying("inter") or tastes.varying("occasion") or setup.model.classes > 1
        needs = {
            'kind = "probit" with independent errors': isinstance(setup.model.choice, Probit),
            "normal coefficients that only multiply data": bool(setup.linear_terms(LEVELS))
            or not tastes.levels,
            f"at most {_MOST_RIVALS + 1} alternatives in a task": setup.most_rivals <= _MOST_RIVALS,
            "one task for each respondent": choices.n_tasks == choices.n_respondents or not shared,
        }
        for need, met in needs.items():
            if not met:
                raise InputError(
                    f"the exact estimator needs {need}. Leave out estimator to simulate instead."
                )

    @property
    def plan(self) -> Plan:
        return Plan(exact=self.setup.most_rivals)

    @property
    def unit(self) -> str:
        return "intra"

    def settings(self) -> dict[str, str | int]:
        return {"estimator": "exact"}
