"""The result of fitting or sampling a dynamic model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError, whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.ccp.counterfactual import Fitted, Outcome, outcome_of
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.keys import ExpressionTable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DynamicResult(Result):
    """The estimates of a dynamic model, which can be solved as it is or under changed payoffs and transitions.

    The examples of the methods go on from the one here.

    Examples
    --------
    >>> result = cz.fit("examples/bus.toml", "examples/bus.csv")
    >>> result.estimates.index.tolist()
    ['wear', 'price']
    """

    model: DynamicLogit

    def solve(
        self,
        changes: Mapping[str, float | str] | None = None,
        *,
        utility: ExpressionTable | None = None,
        transition: Mapping[str, object] | None = None,
        available: ExpressionTable | None = None,
    ) -> Solution:
        """Find the optimal behaviour at the estimates, or a counterfactual one.

        Parameters
        ----------
        changes : mapping, optional
            For some parameters, another value or an expression of the estimates, such as "0.5 * price".
        utility, available : mapping, optional
            Other expressions for some choices.
        transition : mapping, optional
            Another law of motion, or the keys of the estimated one that change, as in `DynamicLogit.solve`.

        Returns
        -------
        Solution
            With no intervals. `counterfactual` gives those.

        Examples
        --------
        >>> solved = result.solve({"price": 7.0}).demand()
        """
        fitted = self._fitted()
        return fitted.solved(fitted.model.scenario(utility, transition, available), changes)

    def counterfactual(
        self,
        changes: Mapping[str, float | str] | None = None,
        *,
        utility: ExpressionTable | None = None,
        transition: Mapping[str, object] | None = None,
        available: ExpressionTable | None = None,
        outcome: str | Outcome = "demand",
        initial: TableLike | None = None,
        periods: int | None = None,
        draws: int | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Compare an outcome at the estimates and in a counterfactual, with 95% intervals.

        The intervals include the error of the payoffs and of the estimated transitions, and their covariance. A fit
        uses the delta method, and a posterior its draws.

        Parameters
        ----------
        changes, utility, transition, available
            The counterfactual, as in `solve`. A number that you give has no error.
        outcome : str or function, default "demand"
            A solution's "demand", "distribution", "probabilities" or "values", or a function that takes a solution
            and returns a number, a Series or a DataFrame.
        initial, periods
            For "demand" and "distribution", as in those methods of a solution.
        draws, seed : int, optional
            For a fit, take the intervals from the percentiles over this many normal draws of the estimates. That is
            slower than the delta method, and better where the outcome curves or is near a limit.
        progress : bool, default True
            Whether to say how far a long computation is.

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `low` and `high` for the "baseline", the "counterfactual" and the "change".

        Examples
        --------
        >>> change = result.counterfactual({"price": "0.5 * price"}).loc["change"]
        """
        fitted, measure = self._fitted(), outcome_of(outcome, initial, periods)
        count = None if draws is None else whole_number("draws", draws, 40, 10**6)
        scenario = fitted.model.scenario(utility, transition, available)
        with showing_progress(progress):
            return fitted.compared(scenario, changes, measure, count, whole_number("seed", seed, least=0))

    def type_probabilities(self) -> pd.DataFrame:
        """The probability of each unobserved type for each unit, given its history.

        Returns
        -------
        DataFrame
            A row for each unit and a column for each type.
        """
        if self.model.types is None:
            raise InputError("the model has no [types].")
        name, stored = self.model.types.variable, self.state["types"]
        return pd.DataFrame(
            np.array(stored["probabilities"], dtype=float),
            pd.Index(stored["units"], name=self.model.columns.unit),
            pd.Index(self.model.space.tidy(name), name=name),
        )

    def _fitted(self) -> Fitted:
        if self.settings.get("estimator") == "unrestricted":
            raise InputError(
                "unrestricted payoffs cover only the visited cells. Solve another estimator's fit."
            )
        self.require_converged()
        return Fitted(self)
