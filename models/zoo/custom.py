"""A likelihood of the user's own: an expression, a PyTensor function or a PyMC distribution."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.tensor.random.type import RandomType

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.arrange import arrange, task_values
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout
from choicezoo.data.errors import InputError
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import as_text
from choicezoo.models.tensors import Tensor
from choicezoo.models.zoo.outcome import Answers, Formula, Outcome, Row, Statement, by_table_row

if TYPE_CHECKING:
    from pytensor.compile import Function

type RowFunction = Callable[[Mapping[str, Tensor], Mapping[str, Tensor]], Tensor]

_COLUMN = "column "
_RESPONSE = "the response"


class _StoredFunction(TypedDict):
    """What a stored model keeps of a function: its name, and the coefficients that it used."""

    python: str
    uses: list[str]


class _Asked(dict[str, Tensor]):
    """Gives a new scalar for each name that a function asks for."""

    def __missing__(self, name: str) -> Tensor:
        if not isinstance(name, str) or "`" in name:
            raise InputError(f"row and b take one name at a time, not {name!r}.")
        self[name] = pt.dscalar(name)
        return self[name]


@dataclass(frozen=True, eq=False)
class _Traced:
    """The graph that the user's function gave, once. `inputs` are by the names of a `Row`."""

    inputs: dict[str, Tensor]
    log_probability: Tensor
    variable: Tensor | None  # the random variable, if the function gave one


@dataclass(frozen=True, kw_only=True)
class CustomOutcome(Outcome):
    """In a stored model, a function is a table with the names of the coefficients that it used, and no code."""

    kind = "custom"
    title = "custom model"

    log_probability_: str | RowFunction | _StoredFunction | None = None
    distribution: RowFunction | _StoredFunction | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.log_probability_ is None) == (self.distribution is None):
            raise InputError("a custom likelihood needs log_probability or distribution, and not both.")
        if isinstance(self._given, Mapping) and "python" in self._given:
            return
        if self.distribution is not None and not callable(self.distribution):
            raise InputError(
                "distribution must be a Python function of row and b that returns a PyMC distribution, as in "
                'lambda row, b: pm.Poisson.dist(pt.exp(b["base"])). In a model file, write log_probability.'
            )
        if not callable(self._given):
            self._put("log_probability_", as_text("log_probability", self._given))

    def to_dict(self) -> dict[str, object]:
        keys = super().to_dict()
        if callable(self._given):
            keys[self._key] = _StoredFunction(python=self._function_name, uses=list(self.formulas()))
        return keys

    @property
    def identity(self) -> Hashable:
        return self._traced if callable(self._given) else repr(self)

    @property
    def names_only_coefficients(self) -> bool:
        return not isinstance(self._given, str)

    def check(self, layout: Layout) -> None:
        if self.distribution is not None or self.missing:
            super().check(layout)

    def formulas(self) -> dict[str, Formula]:
        if isinstance(self._given, str):
            return {"log_probability": Formula(self._given)}
        if callable(self._given):
            used = [
                name for name in self._traced.inputs if name != _RESPONSE and not name.startswith(_COLUMN)
            ]
        else:
            used = [str(name) for name in self._given.get("uses", ())]
        return {name: Formula(f"`{name}`") for name in used}

    @property
    def statement(self) -> Statement:
        if isinstance(self._given, str):
            return "The log of an answer's probability or density is:", ()
        return (
            f"An answer's probability or density is given by the Python function {self._function_name}.",
            (),
        )

    def log_probability(self, row: Row) -> Tensor:
        if isinstance(self._given, str):
            return row["log_probability"]
        inputs = {variable: row[name] for name, variable in self._traced.inputs.items()}
        return graph_replace(self._traced.log_probability, inputs, strict=False)

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        choices = arrange(table, layout, with_choices=False)
        if isinstance(self._given, str):
            return Answers(choices)
        columns = {
            name: name.removeprefix(_COLUMN) for name in self._traced.inputs if name.startswith(_COLUMN)
        }
        values = {name: task_values(choices, column, self._key) for name, column in columns.items()}
        if self._traced.variable is not None and answered:
            values[_RESPONSE] = self._responses(choices)
        return Answers(choices, values)

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        if self.distribution is None:
            raise InputError(
                "a log_probability does not say how to draw an answer. Give a distribution instead."
            )
        names, draw = self._sampler
        for generator in draw.get_shared():
            if isinstance(generator.type, RandomType):
                generator.set_value(random.spawn(1)[0])
        columns = [np.broadcast_to(values[name], choices.n_tasks).astype(float) for name in names]
        if draw.maker.fgraph.outputs[0].ndim:
            drawn = draw(*columns)
        else:
            drawn = np.array([draw(*row) for row in zip(*columns, strict=True)])
        return {self.columns["response"]: by_table_row(choices, drawn)}

    @cached_property
    def _sampler(self) -> tuple[list[str], "Function"]:
        """The names that the distribution takes, and a function that draws for all rows at once, or else for one."""
        import pymc as pm

        names = [name for name in self._traced.inputs if name != _RESPONSE]
        inputs, drawn = [self._traced.inputs[name] for name in names], self._traced.variable
        vectors = [pt.dvector() for _ in inputs]
        with suppress(NotImplementedError):  # PyTensor cannot vectorise a mixture
            inputs, drawn = vectors, vectorize_graph(drawn, dict(zip(inputs, vectors, strict=True)))
        return names, pm.compile(inputs, drawn, mode="FAST_COMPILE", on_unused_input="ignore")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_sampler"}

    def _responses(self, choices: Choices) -> Floats:
        assert self._traced.variable is not None
        column = self.columns["response"]
        values = task_values(choices, column, "[columns] response")
        if "float" not in self._traced.variable.dtype and (values % 1).any():
            row = choices.task_row[values % 1 != 0].min()
            raise choices.table.error(
                row,
                f'"{column}" is {choices.table.cell(column, row)}, but the distribution is of whole numbers. '
                "Correct the cell, or use a continuous distribution.",
            )
        return values

    @property
    def _given(self) -> str | RowFunction | _StoredFunction:
        given = self.distribution if self.log_probability_ is None else self.log_probability_
        assert given is not None
        return given

    @property
    def _function_name(self) -> str:
        if isinstance(self._given, Mapping):
            return self._given["python"]
        return getattr(self._given, "__name__", type(self._given).__name__)

    @property
    def _key(self) -> str:
        return "log_probability" if self.distribution is None else "distribution"

    @cached_property
    def _traced(self) -> _Traced:
        if not callable(self._given):
            raise InputError(
                f"this model's {self._key} was the Python function {self._function_name}, and a stored result "
                "holds no code. Give the model again, as in cz.load(path, model=model)."
            )
        row, b = _Asked(), _Asked()
        found = self._given(row, b)
        inputs = {**b, **{f"{_COLUMN}{name}": variable for name, variable in row.items()}}
        if self.distribution is None:
            return _Traced(inputs, _one_number(found, inputs), None)
        inputs[_RESPONSE] = pt.dscalar()
        return _Traced(inputs, _one_number(_density(found, inputs[_RESPONSE]), inputs), found)


def _density(variable: Tensor, response: Tensor) -> Tensor:
    import pymc as pm

    if not isinstance(variable, pt.TensorVariable) or not _is_random(variable):
        raise InputError(
            f"distribution returned {variable!r}, which is not a PyMC distribution. Return one, as in "
            "pm.Poisson.dist(mu), or give the function as log_probability."
        )
    if variable.ndim:
        raise InputError(_wrong_shape("distribution", variable))
    try:
        return pm.logp(variable, response)
    except NotImplementedError as error:
        raise InputError(f"PyMC has no log-probability for this distribution: {error}") from None


def _one_number(found: object, inputs: Mapping[str, Tensor]) -> Tensor:
    if not isinstance(found, pt.TensorVariable):
        raise InputError(
            f"log_probability returned {type(found).__name__}, not a PyTensor expression. Build it from row and b "
            "with pytensor.tensor."
        )
    if found.ndim:
        raise InputError(_wrong_shape("log_probability", found))
    if _is_random(found):
        raise InputError(
            "the log-probability holds a random variable. Give a function that returns a PyMC distribution as "
            "distribution, and make a random effect a random coefficient."
        )
    if free := [variable for variable in explicit_graph_inputs([found]) if variable not in inputs.values()]:
        raise InputError(f"the log-probability uses {free[0]}, which comes from neither row nor b.")
    # The value of a shared variable is taken now, since a model never changes.
    shared = {v: pt.constant(v.get_value()) for v in ancestors([found]) if hasattr(v, "get_value")}
    return (graph_replace(found, shared) if shared else found).astype("float64")


def _is_random(variable: Tensor) -> bool:
    return any(isinstance(part.type, RandomType) for part in ancestors([variable]))


def _wrong_shape(key: str, found: Tensor) -> str:
    shape = tuple("?" if length is None else length for length in found.type.shape)
    return (
        f"{key} must give one number for a row, but for row 1, as for every row, it gives the shape {shape}. "
        "The function is called with one row's columns as scalars. Add up the parts of a log-probability with .sum()."
    )
