"""The result of fitting a dynamic model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.inference.results.result import Result
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.keys import as_table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DynamicResult(Result):
    """A `Result` that can be solved, as it is or under changed payoffs."""

    def solve(self, changes: Any = None, *, utility: Any = None, transition: Any = None) -> Solution:
        """The optimal behaviour at the estimates, or a counterfactual one.

        `changes` gives other values to some parameters, `utility` other expressions to some choices, and
        `transition` another law of motion.
        """
        if self.settings["estimator"] == "unrestricted":
            raise InputError(
                "unrestricted payoffs cover only the visited cells. Solve another estimator's fit."
            )
        self.require_converged()
        initial = np.zeros(self.model.space.size)
        initial[self.state["initial"]["states"]] = self.state["initial"]["shares"]
        values = {**self.estimates, **as_table("changes", {} if changes is None else changes)}
        law = self.state["transition"] if transition is None else transition
        solution: Solution = self.model._solved(values, utility, law, initial / initial.sum())
        return solution

    def type_probabilities(self) -> pd.DataFrame:
        """The probability of each unobserved type for each unit, given its choices."""
        if self.model.types is None:
            raise InputError("the model has no [types].")
        name, stored = self.model.types.variable, self.state["types"]
        return pd.DataFrame(
            np.array(stored["probabilities"], dtype=float),
            pd.Index(stored["units"], name=self.model.columns.unit),
            pd.Index(self.model.space.tidy(name), name=name),
        )
