"""The result of a model of individual answers, from a fit or from a posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, TypedDict, Unpack

import pandas as pd

from choicezoo.data.errors import whole_number
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.fit_options import RefitOptions
from choicezoo.inference.post import conditional, effects, population, predict, resample, surplus, willingness
from choicezoo.inference.post.likelihood_ratio import likelihood_ratio
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.inference.progress import showing_progress
from choicezoo.inference.results.result import Result
from choicezoo.models.compiler.threads import using_threads
from choicezoo.models.integration.points.catalogue import MAX_DRAWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from choicezoo.models.choice_models import ModelForPyMC


DRAWS = 512


class ShareOptions(TypedDict, total=False):
    """The keywords of `ChoiceResult.shares`."""

    given: TableLike | None
    draws: int
    outcome: str | None


def _long[**P, T](method: Callable[P, T]) -> Callable[P, T]:
    @wraps(method)
    def run(*arguments: P.args, **options: P.kwargs) -> T:
        if "draws" in options and method.__name__ not in ("bootstrap", "cross_validate"):
            whole_number("draws", options["draws"], 32, MAX_DRAWS)
        with using_threads(None), showing_progress(True):
            return method(*arguments, **options)

    return run


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChoiceResult(Result):
    """The estimates of a model of individual answers, and the questions that they answer.

    A result holds no data, so each method takes a table: a data frame or a file. Most return a data frame with a
    `std_err` and a 95% interval from `low` to `high`. Those come from the delta method on a fit's robust covariance, or
    from a posterior's draws. The examples of the methods go on from the one here.

    Examples
    --------
    >>> table = pd.read_csv("examples/commute.csv")
    >>> result = cz.fit("examples/commute.toml", table)
    >>> dearer = table.assign(cost=table["cost"] + 2 * (table["mode"] == "car"))
    """

    model: "ModelForPyMC"

    @_long
    def predict(
        self,
        table: TableLike,
        *,
        given: TableLike | None = None,
        draws: int = DRAWS,
        outcome: str | None = None,
    ) -> pd.DataFrame:
        """Predict the answers to some tasks.

        Parameters
        ----------
        table
            The respondents and their tasks. It needs no answers.
        given
            The same respondents' earlier answers. With them, the probabilities are conditional on those.
        draws
            The number of draws of the tastes for each task.
        outcome
            In a model with several outcomes, the one that is meant. The default is the first choice.

        Returns
        -------
        pandas.DataFrame
            The `probability` of each available alternative of each task, indexed like the table's rows.

        Examples
        --------
        >>> round(float(result.predict(table)["probability"][:3].sum()), 6)
        1.0
        """
        return predict.predict(Uncertainty.of(self), table, given, draws, outcome)

    @_long
    def shares(
        self,
        scenarios: TableLike | Mapping[str, TableLike],
        *,
        given: TableLike | None = None,
        draws: int = DRAWS,
        outcome: str | None = None,
    ) -> pd.DataFrame:
        """Predict each alternative's share, in one scenario or in several.

        Parameters
        ----------
        scenarios
            A table of tasks, or several by name.
        given
            The same respondents' earlier answers. With them, the probabilities are conditional on those.
        draws
            The number of draws of the tastes for each task.
        outcome
            In a model with several outcomes, the one that is meant. The default is the first choice.

        Returns
        -------
        pandas.DataFrame
            Each alternative's mean probability. With several scenarios, also its `change` from the first.

        Examples
        --------
        >>> shares = result.shares({"today": table, "toll": dearer})
        """
        return predict.shares(Uncertainty.of(self), scenarios, given, draws, outcome)

    @_long
    def elasticities(
        self, table: TableLike, column: str, *, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """Find the percent change in each share, when one alternative's attribute rises by 1% in every task.

        Parameters
        ----------
        table
            The respondents and their tasks.
        column
            The attribute. For wide data, write `{alt}` in the name, or name one column.
        draws
            The number of draws of the tastes for each task.
        outcome
            In a model with several outcomes, the one that is meant. The default is the first choice.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative that is changed and each whose share responds.

        Examples
        --------
        >>> len(result.elasticities(table, "cost"))
        9
        """
        return effects.effects(Uncertainty.of(self), table, column, draws, outcome, relative=True)

    @_long
    def marginal_effects(
        self, table: TableLike, column: str, *, draws: int = DRAWS, outcome: str | None = None
    ) -> pd.DataFrame:
        """Find the change in each share, when one alternative's attribute rises by one unit in every task.

        Parameters
        ----------
        table
            The respondents and their tasks.
        column
            The attribute. For wide data, write `{alt}` in the name, or name one column.
        draws
            The number of draws of the tastes for each task.
        outcome
            In a model with several outcomes, the one that is meant. The default is the first choice.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative that is changed and each whose share responds.

        Examples
        --------
        >>> len(result.marginal_effects(table, "time"))
        9
        """
        return effects.effects(Uncertainty.of(self), table, column, draws, outcome, relative=False)

    @_long
    def willingness_to_pay(
        self,
        attribute: str,
        cost: str | None = None,
        *,
        table: TableLike | None = None,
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
        >>> value_of_time = result.willingness_to_pay("b_time", cost="-b_cost")
        """
        return willingness.willingness_to_pay(Uncertainty.of(self), attribute, cost, table, quantiles)

    @_long
    def surplus_change(
        self, before: TableLike, after: TableLike, cost: str, *, draws: int = 128, outcome: str | None = None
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
        outcome : str, optional
            In a model with several outcomes, the one that is meant. The default is the first choice.

        Returns
        -------
        pandas.DataFrame
            One row, with `estimate`, `std_err` and an interval as for `willingness_to_pay`.

        Examples
        --------
        >>> loss = result.surplus_change(table, dearer, cost="-b_cost")
        """
        return surplus.surplus_change(Uncertainty.of(self), before, after, cost, draws, outcome)

    @_long
    def conditional_tastes(self, table: TableLike, *, draws: int = DRAWS) -> pd.DataFrame:
        """Estimate each respondent's coefficients, given their answers.

        Parameters
        ----------
        table
            The respondents and their answers.
        draws
            The number of draws for each respondent.

        Returns
        -------
        pandas.DataFrame
            The `mean` and `sd` of each respondent's coefficients. `std_err` is the mean's.

        Examples
        --------
        >>> tastes = result.conditional_tastes(table)
        """
        return conditional.conditional_tastes(Uncertainty.of(self), table, draws)

    @_long
    def class_probabilities(self, table: TableLike, *, draws: int = DRAWS) -> pd.DataFrame:
        """Find the probability that each respondent is in each latent class, given their answers.

        Parameters
        ----------
        table
            The respondents and their answers.
        draws
            The number of draws for each respondent.

        Returns
        -------
        pandas.DataFrame
            The `probability`, by respondent and class.

        Examples
        --------
        >>> len(cz.fit("examples/commute_classes.toml", table).class_probabilities(table))
        400
        """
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
        >>> fixed = {"asc": "constants", "b_time": "fixed", "b_cost": "fixed"}
        >>> plain = cz.MixedLogit(result.model.utility, fixed, result.model.columns, alternatives=result.model.labels)
        >>> float(result.likelihood_ratio(cz.fit(plain, table))["df"])
        3.0
        """
        return likelihood_ratio(self, restricted, counts)

    @_long
    def cross_validate(
        self, table: TableLike, folds: int = 5, *, seed: int = 0, **options: Unpack[RefitOptions]
    ) -> pd.DataFrame:
        """Judge the model on respondents whom it was not fitted to.

        Parameters
        ----------
        table
            The respondents and their answers.
        folds
            The number of groups of respondents. Each is left out in turn.
        seed
            For dealing the respondents to the folds.
        **options
            They go to `fit`.

        Returns
        -------
        pandas.DataFrame
            The log-likelihood of each fold's respondents, from a fit to the others.

        Examples
        --------
        >>> folds = result.cross_validate(table, folds=2)
        """
        return resample.cross_validate(self, table, folds, seed, options)

    @_long
    def bootstrap(
        self, table: TableLike, replications: int = 200, *, seed: int = 0, **options: Unpack[RefitOptions]
    ) -> pd.DataFrame:
        """Refit the model to resampled respondents, or clusters.

        Parameters
        ----------
        table
            The table that was fitted.
        replications
            The number of samples.
        seed
            For the resampling.
        **options
            They go to `fit`.

        Returns
        -------
        pandas.DataFrame
            Each parameter's standard error and percentile interval.
        """
        return resample.bootstrap(self, table, replications, seed, options)

    def plot_tastes(self, table: TableLike | None = None) -> "Figure":
        """Plot each coefficient's distribution, overall and at each level.

        Parameters
        ----------
        table
            The respondents, if their columns move tastes or classes.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each coefficient that varies.

        Examples
        --------
        >>> figure = result.plot_tastes()
        """
        from choicezoo.inference.post import plots  # Matplotlib is slow to import

        return plots.plot_tastes(population.taste_samples(Uncertainty.of(self), table))

    def plot_shares(
        self, scenarios: TableLike | Mapping[str, TableLike], **options: Unpack[ShareOptions]
    ) -> "Figure":
        """Plot `shares` as bars.

        Parameters
        ----------
        scenarios
            A table of tasks, or several by name.
        **options
            They go to `shares`.

        Returns
        -------
        matplotlib.figure.Figure
            A bar for each alternative in each scenario.

        Examples
        --------
        >>> figure = result.plot_shares({"today": table, "toll": dearer})
        """
        from choicezoo.inference.post import plots  # Matplotlib is slow to import

        return plots.plot_shares(self.shares(scenarios, **options))
