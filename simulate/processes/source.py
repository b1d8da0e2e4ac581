"""What every family's source of simulated data sets has."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints, offsets_of, owners, ranges
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.tables.table import Table
from choicezoo.inference.results.result import Result
from choicezoo.models.keys import Model
from choicezoo.models.tastes.coefficients import Parameter

type Truth = Mapping[str, float]


class DataSet(NamedTuple):
    """A simulated table, and what else `fit` needs with it, such as the agents."""

    table: pd.DataFrame
    options: Mapping[str, object] = {}


class Source:
    """A model and a table whose units are answered anew in each data set.

    Attributes
    ----------
    unit
        What a sample's size counts.
    size
        How many units the table has.
    tables
        The table, as `tasks`, and any other that the data sets are simulated on.
    identity
        Whatever the data sets depend on, apart from the model and the truth.
    """

    unit: ClassVar[str]
    model: Model
    size: int
    tables: Mapping[str, Table]
    identity: Mapping[str, object]

    def truth(self, values: Mapping[str, float] | pd.Series) -> dict[str, float]:
        """A checked value for every parameter. The model's [hold] supplies what `values` lacks."""
        raise NotImplementedError

    def prior_draws(self, priors: Mapping[str, str], fixed: Truth, count: int, seed: int) -> list[Truth]:
        """Truths with the `fixed` values, and the others drawn from `priors`."""
        import pymc as pm

        from choicezoo.models.bayes.one_prior import one_prior
        from choicezoo.models.tastes.priors import parse_prior

        with pm.Model(model=None):
            variables = {
                name: one_prior(self.parameter(name), parse_prior(text, f"[priors] {name}")).variable(name)
                for name, text in priors.items()
            }
        draws = pm.draw(list(variables.values()), count, random_seed=seed, mode="FAST_COMPILE")
        rows = np.reshape(draws, (len(variables), count)).T.tolist()
        return [self.truth({**fixed, **dict(zip(variables, row, strict=True))}) for row in rows]

    @property
    def parameters(self) -> Sequence[Parameter]:
        raise NotImplementedError

    def parameter(self, name: str) -> Parameter:
        """The `Parameter` of this name, whose range truncates its prior."""
        known = {parameter.name: parameter for parameter in self.parameters}
        if name not in known:
            raise InputError(f'truth: the model has no parameter "{name}". {suggestion(name, known)}')
        return known[name]

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each parameter."""
        return {parameter.name: parameter.range for parameter in self.parameters}

    def simulate(self, truth: Truth, size: int, seed: int) -> DataSet:
        raise NotImplementedError

    def as_labelled_by(self, result: Result, truth: Truth) -> Truth:
        """The same truth, with any labels that mean nothing, such as classes', in the result's order."""
        return truth


def refuse_options(model: Model, options: Mapping[str, object], known: tuple[str, ...]) -> None:
    if unknown := [name for name in options if name not in known]:
        takes = f"It takes {listing(known)}." if known else "It takes none."
        raise InputError(f"simulation: a {model.kind} model has no option {listing(unknown)}. {takes}")


def rows_in_turn(offsets: Ints, size: int) -> tuple[Ints, Ints]:
    """The rows of `size` units, taken in turn and round again, and the place in the sample of each row's unit."""
    units = np.arange(size) % (len(offsets) - 1)
    counts = np.diff(offsets)[units]
    return ranges(offsets[units], counts), owners(offsets_of(counts))
