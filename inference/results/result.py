"""The result of a fit, for every family of models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.docstrings import InheritsFieldDocs
from choicezoo.data.errors import InputError
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Expression, interpret
from choicezoo.data.files import PathLike
from choicezoo.data.stored import JsonObject, jsonable
from choicezoo.inference.results import display, formats, storage
from choicezoo.inference.results.intervals import interval_table, parse_parameters
from choicezoo.inference.results.ratios import can_change_sign, divisors, fieller_table, posterior_ratio_table
from choicezoo.models.differences import jacobian
from choicezoo.models.keys import as_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_FAR_FROM_ZERO = 9.0  # standard errors, beyond which Fieller's g is under 0.05

type Setting = str | int | float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(InheritsFieldDocs):
    """Estimates and what is known of their errors. Whatever cannot be computed is NaN.

    The examples of the methods go on from the one here.

    Attributes
    ----------
    model
        The model that was fitted, with any keys that the data filled in.
    title
        The kind of model and the method, in words.
    estimates
        By parameter. For a posterior, they are its means.
    covariance
        The classical covariance of the estimates, or the posterior's.
    robust_covariance
        The sandwich covariance, by respondent or by cluster.
    simulation_err
        How far each estimate would move with other draws, as a standard deviation.
    converged
        True only at a maximum that the data determine, or for chains that agree.
    unidentified
        The parameters that the data do not determine.
    held
        The parameters that were not estimated.
    warnings
        Everything that the fit warned of.
    statistics
        Measures of the fit, such as `log_likelihood` and `n_respondents`.
    settings
        How it was made, such as the estimator, the draws and the seed.
    derived
        Functions of the parameters with their errors, such as a lognormal coefficient's mean.
    details
        A posterior's intervals and diagnostics.
    priors
        Each parameter's prior, as text.
    data_hash
        A fingerprint of the columns that were used.
    state
        What the methods need later. Its keys are not public.

    Examples
    --------
    >>> result = cz.fit("examples/commute_wtp.toml", "examples/commute.csv")
    >>> result.converged, result.statistics["n_respondents"]
    (True, 200)
    """

    model: Any  # a `Model`, whose class each family's result states
    title: str
    estimates: pd.Series
    covariance: pd.DataFrame
    robust_covariance: pd.DataFrame
    simulation_err: pd.Series | None = None
    converged: bool
    unidentified: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    settings: Mapping[str, Setting] = field(default_factory=dict)
    derived: pd.DataFrame | None = None
    details: pd.DataFrame | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    data_hash: str = ""
    state: JsonObject = field(default_factory=dict)

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimates, or NaN for a method that has none."""
        return float(self.statistics.get("log_likelihood", math.nan))

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter. `z` and `p_value` use the robust standard error where there is one.

        Examples
        --------
        >>> result.summary().loc["b_cost"].index.tolist()
        ['estimate', 'std_err', 'robust_std_err', 'simulation_err', 'z', 'p_value']
        """
        frame = self._errors()
        error = frame["robust_std_err"].fillna(frame["std_err"])
        frame["z"] = frame["estimate"] / error.where(error > 0) if self.details is None else np.nan
        frame["p_value"] = [math.erfc(abs(z) / math.sqrt(2)) for z in frame["z"]]
        frame.attrs["converged"] = self.converged
        return frame.rename_axis("parameter" if self.converged else "parameter (NOT CONVERGED)")

    def to_dict(self) -> JsonObject:
        """Give the result as plain Python values, as `--json` prints it.

        Returns
        -------
        dict
            The statistics, parameters, settings and warnings. Whatever cannot be computed is None.
        """
        parameters = _by_row(self._errors())
        for name in self.held:
            parameters[name]["held"] = True
        out: dict[str, object] = {
            "converged": self.converged,
            **self.statistics,
            "warnings": self.warnings,
            "parameters": parameters,
        }
        derived = {} if self.derived is None else _by_row(self.derived)
        out |= {"derived": derived, "unidentified": self.unidentified, "settings": self.settings}
        out |= {"priors": self.priors} if self.priors else {}
        return jsonable(out)

    def require_converged(self) -> None:
        """Raise `InputError` unless the fit converged and is identified."""
        if not self.converged:
            raise InputError(
                "this fit did not converge or is not identified, so nothing can be derived from it. See its warnings."
            )

    def delta_method(self, expressions: str | Mapping[str, str]) -> pd.DataFrame:
        """Estimate functions of the parameters, with their errors.

        A fit uses its robust covariance where it has one, and a posterior its draws. A ratio whose denominator
        is within 9 standard errors of 0 gets Fieller's interval, or a warning that there is no bounded one.

        Parameters
        ----------
        expressions : str or dict of str
            An expression in the parameters' names, or several by title.

        Returns
        -------
        pandas.DataFrame
            For each, the `estimate`, its `std_err`, and a 95% interval from `low` to `high`.

        Examples
        --------
        >>> hour = result.delta_method({"value of an hour": "60 * exp(value_of_time.mu)"})
        """
        self.require_converged()
        texts = (
            {expressions: expressions}
            if isinstance(expressions, str)
            else as_table("expressions", expressions)
        )
        names = list(self.estimates.index)
        trees = {title: parse_parameters(text, names) for title, text in texts.items()}
        rows = [self._function_of_parameters(title, tree) for title, tree in trees.items()]
        return (pd.concat(rows) if rows else interval_table([], np.empty(0), np.empty(0))).rename_axis(
            "expression"
        )

    def _function_of_parameters(self, title: str, tree: Expression) -> pd.DataFrame:
        names, below = list(self.estimates.index), list(filter(can_change_sign, divisors(tree)))
        denominator = f'the denominator of "{title}"'

        def values(point: Floats) -> Floats:
            """The function, and then what it divides by."""
            with np.errstate(all="ignore"):
                found = [
                    interpret(part, dict(zip(names, point, strict=True)), NUMPY) for part in (tree, *below)
                ]
            return np.array([np.broadcast_to(value, point[0].shape) for value in found])

        if "reported_draws" in self.state:
            draws = values(np.transpose(self.state["reported_draws"])).T
            return posterior_ratio_table([title], draws[:, :1], draws[:, 1:], denominator)
        covariance = (
            self.robust_covariance if self.robust_covariance.notna().any(axis=None) else self.covariance
        )
        point, known = self.estimates.to_numpy(), covariance.fillna(0).to_numpy()
        slopes = jacobian(values, point, 1e-5 * np.where(np.diag(known) > 0, np.sqrt(np.diag(known)), 1.0))
        value, errors = values(point), np.sqrt(np.maximum(((slopes @ known) * slopes).sum(axis=1), 0))
        if slopes[0, np.isnan(np.diag(covariance)) & ~np.isin(names, self.held)].any():
            return interval_table([title], value[:1], np.nan)
        if (np.abs(value[1:]) < _FAR_FROM_ZERO * errors[1:]).any():
            return fieller_table(
                [title], (value[:1], slopes[:1]), (value[1:], slopes[1:]), known, denominator
            )
        return interval_table([title], value[:1], errors[:1])

    def plot_estimates(self) -> "Figure":
        """Plot each estimate with its 95% interval.

        Returns
        -------
        matplotlib.figure.Figure
            A row for each parameter.
        """
        from choicezoo.inference.results.figures import panels, plain

        rows = self.delta_method({name: f"`{name}`" for name in self.estimates.index})[::-1]
        figure, (panel,) = panels(1, size=(6.0, 0.9 + 0.28 * len(rows)))
        panel.hlines(range(len(rows)), rows["low"], rows["high"])
        panel.plot(rows["estimate"], range(len(rows)), "o", markersize=4)
        panel.axvline(0, color="0.6", linewidth=0.8, zorder=0)
        panel.set_yticks(range(len(rows)), [plain(name) for name in rows.index])
        panel.set(xlabel="estimate and 95% interval")
        return figure

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load` reads. It holds the model and the settings, but not the data.

        Parameters
        ----------
        path
            The file. It is replaced only once the new one is complete.

        Examples
        --------
        >>> result.save("fit.json")
        >>> cz.load("fit.json").estimates.equals(result.estimates)
        True
        """
        storage.write_result(self, path)

    def to_markdown(self) -> str:
        """Give the printed tables in Markdown.

        Returns
        -------
        str
            Pipe tables, with the warnings.
        """
        return display.as_markdown(self)

    def to_latex(self) -> str:
        """Give the printed tables in LaTeX.

        Returns
        -------
        str
            Tables for a document that loads booktabs.
        """
        return display.as_latex(self)

    def to_html(self) -> str:
        """Give the printed tables in HTML.

        Returns
        -------
        str
            A fragment of a page.
        """
        return display.as_html(self)

    def to_csv(self) -> str:
        """Give the summary as CSV.

        Returns
        -------
        str
            A row for each parameter, in full precision.
        """
        return formats.to_csv(self.summary())

    def to_text(self, warnings: bool = True) -> str:
        """Give what `print` shows.

        Parameters
        ----------
        warnings
            Whether to end with the warnings.

        Returns
        -------
        str
            The estimates and the statistics, in aligned columns.
        """
        return display.as_text(self, warnings)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def _errors(self) -> pd.DataFrame:
        variances = (np.diag(matrix) for matrix in (self.covariance, self.robust_covariance))
        std_err, robust = (np.sqrt(np.where(v > 0, v, np.nan)) for v in variances)
        simulation = np.nan if self.simulation_err is None else self.simulation_err
        columns = {"std_err": std_err, "robust_std_err": robust, "simulation_err": simulation}
        frame = pd.DataFrame({"estimate": self.estimates, **columns})
        return frame if self.details is None else frame.join(self.details)


def _by_row(frame: pd.DataFrame) -> dict[str, dict[str, object]]:
    """The same as `frame.to_dict("index")`, which would take a twentieth of a small fit's time."""
    columns, rows = frame.columns.tolist(), frame.to_numpy(dtype=object).tolist()
    return {
        name: dict(zip(columns, row, strict=True))
        for name, row in zip(frame.index.tolist(), rows, strict=True)
    }


def assumed_values[T](parameters: T | Result) -> T | pd.Series:
    """Parameter values as they were given, or the estimates of a result that has any."""
    if not isinstance(parameters, Result):
        return parameters
    if not parameters.converged:
        raise InputError(
            "the fit that gives the parameters did not converge or is not identified, so its values are not "
            "estimates. See its warnings, or give the values by name."
        )
    return parameters.estimates


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `fit` or `sample`.

    Attributes
    ----------
    result : Result
        The last point of the search, which is not converged. It can be the `start` of another fit.

    Examples
    --------
    >>> try:
    ...     result = cz.fit("examples/commute_wtp.toml", "examples/commute.csv")
    ... except cz.Interrupted as stopped:
    ...     stopped.result.save("last_point.json")
    """

    def __init__(self, result: Result, message: str | None = None) -> None:
        values = ", ".join(f"{name!r}: {value:.6g}" for name, value in result.estimates.items())
        super().__init__(message or f"To go on from the last point, use start={{{values}}}")
        self.result = result
