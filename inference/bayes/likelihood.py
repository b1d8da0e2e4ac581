"""`ChoiceLikelihood`: a model's likelihood as a distribution for any `pm.Model`."""

from collections.abc import Mapping

from choicezoo.data.files import PathLike
from choicezoo.data.tables.read import TableLike
from choicezoo.models.bayes.model import add_likelihood
from choicezoo.models.files import as_mixed, as_model
from choicezoo.models.keys import Model, Values
from choicezoo.models.tensors import Tensor


def ChoiceLikelihood(
    name: str,
    model: Model | PathLike,
    table: TableLike,
    parameters: Mapping[str, Tensor] | None = None,
    *,
    around: Values | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> Tensor:
    """Add a table's answers to the open `pm.Model`, as an observed variable that depends on your own variables.

    The tastes are integrated out, and the log-likelihood has one term for each respondent.

    Parameters
    ----------
    name : str
        The name of the observed variable.
    model : model or path
        Any model that `sample` takes, but for a dynamic one.
    table : DataFrame or path
        The data, with the answers.
    parameters : mapping, optional
        PyMC variables or numbers, by the names that `fit` reports. A location, shift or sigma may be a vector with
        a value for each respondent. Its order is that of the `pm.Model`'s coordinate "respondent", or without one
        that of the respondents' first rows. A parameter that is left out gets a variable with the model's prior.
    around : result or mapping, optional
        Parameter values to adapt the draws to. Without them, the draws are spread over the whole population.
    draws : int, optional
        For each respondent: 1,024 by default, or 256 with `around`.
    seed : int, default 0
        Of the draws.

    Returns
    -------
    TensorVariable
        The answers as (respondent, answer), padded with -1. A choice is its place among the alternatives.

    Examples
    --------
    >>> import pymc as pm
    >>> region = np.arange(200) % 5
    >>> with pm.Model():
    ...     by_region = pm.Normal("by_region", pm.Normal("overall", 0, 0.1), 0.02, shape=5)
    ...     means = {"b_time.mu": by_region[region]}
    ...     choices = cz.ChoiceLikelihood("choices", "examples/commute.toml", "examples/commute.csv", means)
    """
    checked = as_mixed(as_model(model), "ChoiceLikelihood", "Use sample or fit.")
    return add_likelihood(name, checked, table, {} if parameters is None else parameters, around, draws, seed)
