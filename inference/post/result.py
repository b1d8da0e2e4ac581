"""The result of a model of individual answers, from a fit or from a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, cast

import pandas as pd

from choicezoo.data.errors import whole_number
from choicezoo.inference.post import conditional, effects, population, predict, resample, surplus, willingness
from choicezoo.inference.post.likelihood_ratio import likelihood_ratio
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.integration.points.catalogue import MAX_DRAWS

DRAWS = 512


def _long[F: Callable[..., Any]](method: F) -> F:
    @wraps(method)
    def run(*arguments: Any, **options: Any) -> Any:
        if "draws" in options and method.__name__ not in ("bootstrap", "cross_validate"):
            whole_number("draws", options["draws"], 32, MAX_DRAWS)
        with using_threads(None), showing_progress(True):
            return method(*arguments, **options)

    return cast(F, run)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChoiceResult(Result):
    """A result holds no data, so each method takes a table: a data frame or a file.

    Most return a data frame with a `std_err` and a 95% interval from `low` to `high`. They come from the
    delta method on a fit's robust covariance, or from a posterior's draws. `draws` simulate the tastes. In a
    model with several outcomes, `outcome` names the one that is meant, which is otherwise the first choice.
    """

    @_long
    def predict(
        self, table: Any, *, given: Any = None, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """The `probability` of each available alternative of each task, indexed like the table's rows.

        The table needs no choice column. With the same respondents' earlier choices in `given`, the
        probabilities are conditional on those.
        """
        return predict.predict(Uncertainty.of(self), table, given, draws, outcome)

    @_long
    def shares(
        self, scenarios: Any, *, given: Any = None, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """Each alternative's mean probability in a table, or in a dict of them with its `change` from the first."""
        return predict.shares(Uncertainty.of(self), scenarios, given, draws, outcome)

    @_long
    def elasticities(
        self, table: Any, column: str, *, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """The percent change in each share, when one alternative's `column` rises by 1% in every task.

        For wide data, write `{alt}` in the name, or name one column.
        """
        return effects.effects(Uncertainty.of(self), table, column, draws, outcome, relative=True)

    @_long
    def marginal_effects(
        self, table: Any, column: str, *, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """As `elasticities`, but the change in each share for one unit of `column`."""
        return effects.effects(Uncertainty.of(self), table, column, draws, outcome, relative=False)

    @_long
    def willingness_to_pay(
        self,
        attribute: str,
        cost: str | None = None,
        *,
        table: Any = None,
        quantiles: Sequence[float] = (0.1, 0.25, 0.5, 0.75, 0.9),
    ) -> pd.DataFrame:
        """The population's distribution of -attribute / cost, or without `cost` of `attribute` itself.

        Parameters
        ----------
        attribute, cost : str
            Marginal utilities, as expressions of the coefficients: "-b_cost" for one that the utility
            subtracts. A `cost` that raises utility is refused.
        table : data frame or path, optional
            The respondents, if their columns move tastes or classes.
        quantiles : sequence of float
            Those to report, if the ratio varies over the population.

        Returns
        -------
        pandas.DataFrame
            The mean, sd and quantiles, each with `std_err`, `low` and `high`. There is no mean or sd when a
            random cost coefficient can be near 0. Over a fixed one the interval is Fieller's, and it is
            unbounded, with a warning, if that coefficient cannot be told from 0.

        Examples
        --------
        >>> result.willingness_to_pay("b_time", cost="-b_cost")  # doctest: +SKIP
        """
        return willingness.willingness_to_pay(Uncertainty.of(self), attribute, cost, table, quantiles)

    @_long
    def surplus_change(
        self, before: Any, after: Any, cost: str, *, draws: int = 128, outcome: str | None = None
    ) -> pd.DataFrame:
        """The mean gain for a task, in money, from one scenario to another.

        Parameters
        ----------
        before, after : data frame or path
            The same respondents and tasks, whose attributes and alternatives may differ. `after` keeps the
            rows that `keep` leaves in `before`.
        cost : str
            The marginal utility of cost, as for `willingness_to_pay`.
        draws : int, default 128
            Draws of the tastes for each task.

        Returns
        -------
        pandas.DataFrame
            One row, with `estimate`, `std_err` and an interval as for `willingness_to_pay`.

        Examples
        --------
        >>> result.surplus_change(table, table.assign(cost=table["cost"] + 1), "b_cost")  # doctest: +SKIP
        """
        return surplus.surplus_change(Uncertainty.of(self), before, after, cost, draws, outcome)

    @_long
    def conditional_tastes(self, table: Any, *, draws: int = DRAWS) -> pd.DataFrame:
        """The `mean` and `sd` of each respondent's coefficients, given their choices. `std_err` is the mean's."""
        return conditional.conditional_tastes(Uncertainty.of(self), table, draws)

    @_long
    def class_probabilities(self, table: Any, *, draws: int = DRAWS) -> pd.DataFrame:
        """The `probability` that each respondent is in each class, given their choices."""
        return conditional.class_probabilities(Uncertainty.of(self), table, draws)

    def likelihood_ratio(self, restricted: Result, *, counts: bool = False) -> pd.Series:
        """Test a special case of this model against it.

        Parameters
        ----------
        restricted : Result
            A fit to the same choices, with fewer parameters.
        counts : bool, default False
            Say that the weights count identical respondents. Without it, weights that look like sampling
            weights are refused, since the statistic is then not chi-squared.

        Returns
        -------
        pandas.Series
            `statistic`, `df` and `p_value`, which allows for the `on_boundary` sigmas at 0 and nest scales at 1,
            and the statistic's `simulation_err`.

        Examples
        --------
        >>> mixed.likelihood_ratio(plain)["p_value"]  # doctest: +SKIP
        """
        return likelihood_ratio(self, restricted, counts)

    @_long
    def cross_validate(self, table: Any, folds: int = 5, *, seed: int = 0, **options: Any) -> pd.DataFrame:
        """The log-likelihood of each fold's respondents, from a fit to the others. `options` go to `fit`."""
        return resample.cross_validate(self, table, folds, seed, options)

    @_long
    def bootstrap(
        self, table: Any, replications: int = 200, *, seed: int = 0, **options: Any
    ) -> pd.DataFrame:
        """Standard errors and percentile intervals from resampled respondents, or clusters. `options` go to `fit`."""
        return resample.bootstrap(self, table, replications, seed, options)

    def plot_tastes(self, table: Any = None) -> Any:
        """Each coefficient's distribution, overall and at each level."""
        from choicezoo.inference.post import plots  # Matplotlib is slow to import

        return plots.plot_tastes(population.taste_samples(Uncertainty.of(self), table))

    def plot_shares(self, scenarios: Any, **options: Any) -> Any:
        """`shares` as bars."""
        from choicezoo.inference.post import plots  # Matplotlib is slow to import

        return plots.plot_shares(self.shares(scenarios, **options))
