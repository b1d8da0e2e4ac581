"""What a member of the zoo is. It knows nothing of draws, lanes, gradients or samplers."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.arrange import arrange
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Columns, Layout
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.tree import Expression, Name, call
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import Keys, from_keys, name_list
from choicezoo.models.tastes.coding import Coding
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tensors import Tensor

# For each value of `per`, the level of the tastes that it matches.
LEVEL_OF = {"respondent": "inter", "occasion": "occasion", "task": "intra"}
# The limits of a parameter whose raw value is its log.
POSITIVE = (0, math.inf)
# The name in a row of each of the standard normals that `Outcome.error_draws` asks for.
ERROR_DRAW = "draw.{}"

type Texts = str | Mapping[str, str]
# One row's formulas, data and parameters by name. What is by alternative is a vector over the available ones.
type Row = Mapping[str, Tensor]
# Plain sentences, and then equations in LaTeX.
type Statement = tuple[str, tuple[str, ...]]


class Formula(NamedTuple):
    """An expression of the user's. One that is `by_alternative` may hold {alt}, or be a table by label."""

    text: Texts
    by_alternative: bool = False
    scale: str | None = None  # an expression that multiplies it


@dataclass(frozen=True, eq=False)
class Answers:
    """What an outcome has read from a table.

    Attributes
    ----------
    choices
        The tasks and their options.
    by_row, by_alternative
        Numbers that `log_probability` needs, as (task,) and as (option,).
    order
        The options in the order that `log_probability` sees them, such as the chosen one first. Each stays
        within its task.
    log_count
        For an answer that is not one option, the log of how many answers each task allows, as (task,).
    """

    choices: Choices
    by_row: Mapping[str, Floats] = field(default_factory=dict)
    by_alternative: Mapping[str, Floats] = field(default_factory=dict)
    order: Ints | None = None
    log_count: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome(Keys):
    """One thing that is observed. Its fields are the keys of its table in a model file.

    A subclass names its expressions in `formulas` and defines `log_probability`. The other methods have defaults.

    Attributes
    ----------
    per
        Whether it is observed once for each task, occasion or respondent.
    items
        With these, it stands for one outcome for each, with {item} replaced.
    missing
        Answers that are no answer. With any, so is an empty cell. Such a row contributes a factor of 1.
    """

    kind: ClassVar[str]
    title: ClassVar[str]
    # The part in [columns] that holds the answer.
    answer: ClassVar[str] = "response"
    # Whether the vectors by alternative must be written out, however many alternatives there are.
    unrolled: ClassVar[bool] = False
    # Whether a task's options are its possible answers, with the given one first. Then `log_probability` predicts.
    categorical: ClassVar[bool] = False
    # For any other outcome, the names of what `forecast` gives, and whether it takes an error for each option.
    figures: ClassVar[tuple[str, ...]] = ()
    draws_errors: ClassVar[bool] = False
    # What an option is called in a table of predictions.
    option: ClassVar[str] = "alternative"
    # Advice for a fit that leaves some of the outcome's parameters unidentified.
    normalisation: ClassVar[str] = ""

    columns: Mapping[str, str] = field(default_factory=dict)
    per: str = "task"
    items: Sequence[str] = ()
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            self._put("columns", from_keys(Columns, self.columns, "[columns]").named())
        one_of("per", self.per, LEVEL_OF)
        self._put("items", name_list("items", self.items, numbers=True))
        self._put("missing", missing_codes(self.missing))

    def to_dict(self) -> dict[str, object]:
        return {key: value for key, value in super().to_dict().items() if (key, value) != ("per", "task")}

    @property
    def statement(self) -> Statement:
        """The probability as an appendix prints it. The formula `utility` is V, and any other goes by its key."""
        return f"The answer follows a {self.title} in these quantities.", ()

    def formulas(self) -> dict[str, Formula]:
        """The user's expressions, each under the name that `log_probability` finds its value by."""
        raise NotImplementedError

    def data(self) -> dict[str, Formula]:
        """Expressions of the columns alone. `read` finds them parsed, in the layout's `data`."""
        return {}

    def rewritten(
        self, key: str, expressions: dict[str | None, Expression], coding: Coding
    ) -> dict[str | None, Expression]:
        """One formula's parsed expressions by alternative, for an outcome that takes only a part of them."""
        return expressions

    @property
    def error_draws(self) -> int:
        """How many standard normals, new for each task, `log_probability` takes. They are integrated out."""
        return 0

    def log_probability(self, row: Row) -> Tensor:
        """The log of the probability, or of the density, of one row's answer."""
        raise NotImplementedError

    def read(self, table: Table, layout: Layout, answered: bool) -> Answers:
        """The outcome's data. A table that is not `answered` need not have the answers."""
        return Answers(arrange(table, layout, with_choices=False))

    def simulate(
        self, values: Mapping[str, Floats], choices: Choices, random: np.random.Generator
    ) -> Mapping[str, np.ndarray]:
        """Random answers, as {column: (row of the table,)}. `values` are as a `Row`, for all tasks or options."""
        raise InputError(f"a {self.kind} outcome cannot be simulated.")

    def predicted_as(self) -> "Outcome":
        """The outcome that predictions are about. Its formulas and parameters must be among this one's."""
        return self

    def forecast(self, values: Mapping[str, Floats], choices: Choices, uniforms: Floats) -> list[Floats]:
        """Each of `figures` as (option, draw), whose mean over the draws is predicted.

        `values` are as for `simulate`, with a last axis of draws. `uniforms` are (option, draw), for the errors.
        """
        raise NotImplementedError

    def doubt_about(self, base: Choices, scenario: Choices) -> str:
        """What makes a scenario unlike its base in a way that the user may not mean, to follow "The scenario"."""
        return ""

    def as_numbers(self, choices: Choices, simulated: Mapping[str, np.ndarray] | None) -> np.ndarray:
        """Each task's answer as a number: the one that was read, or else the one in what `simulate` gave."""
        column = self.columns[self.answer]
        return np.asarray(
            (choices.table.numbers(column) if simulated is None else simulated[column])[choices.task_row]
        )

    def check(self, layout: Layout) -> None:
        """Refuse keys that do not fit the layout."""
        if getattr(layout.columns, self.answer) is None:
            raise InputError(f'[columns] needs the key "{self.answer}".')

    # An outcome may have parameters of its own. The optimiser moves raw ones, which have no bounds.

    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def reported(self) -> dict[str, Expression]:
        """Each parameter in terms of the raw ones, which are written "@name"."""
        return self._through("exp")

    def raw(self) -> dict[str, Expression]:
        """The inverse of `reported`: each raw parameter in terms of the reported ones, written "@name"."""
        return self._through("log")

    def _through(self, function: str) -> dict[str, Expression]:
        return {
            p.name: call(function, Name(f"@{p.name}")) if p.limits == POSITIVE else Name(f"@{p.name}")
            for p in self.parameters()
        }

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse reported values, of some or all of the parameters, that do not go together."""

    def doubts(self, values: Mapping[str, float]) -> dict[str, str]:
        """For each estimate that calls for a warning, the words that follow its name."""
        return {}

    def derived(self, values: Mapping[str, float]) -> dict[str, float]:
        """Functions of the reported parameters that a result also shows."""
        return {}

    def start_values(self, choices: Choices, known: Mapping[str, float]) -> dict[str, float]:
        """Reported values that suit the answers and the `known` ones better than each parameter's `start`."""
        return {}

    def undetermined(self, choices: Choices) -> dict[str, tuple[str, ...]]:
        """Each gap in the answers, as a sentence, and the parameters that have no estimate because of it."""
        return {}

    @property
    def items_share_parameters(self) -> bool:
        return False

    def for_item(self, item: str) -> Self:
        """The outcome with any key that is a table by item replaced by this item's entry."""
        return self

    @property
    def open_key(self) -> str | None:
        """A key that was left out, and that decides the parameters. `from_data` gives its value."""
        return None

    def from_data(self, table: Table, layouts: Sequence[Layout]) -> object:
        """The value of `open_key`. There is a layout for each item."""
        raise NotImplementedError

    @property
    def labels(self) -> tuple[str, ...]:
        """The alternatives, or nothing if there are none or long data supply them."""
        return ()

    @property
    def availability(self) -> Texts | None:
        return None

    @property
    def identity(self) -> Hashable:
        """Equal for outcomes whose graphs are the same."""
        return repr(self)

    @property
    def names_only_coefficients(self) -> bool:
        """Whether the formulas name no column, so that a column may share a coefficient's name."""
        return False


def missing_codes(given: object) -> tuple[str, ...]:
    """The key `missing`, checked. It may list "", to say only that an empty cell is no answer."""
    codes = list(given) if isinstance(given, list | tuple) else [given]
    named = name_list("missing", [code for code in codes if code != ""], numbers=True)
    return ("", *named) if "" in codes else named


def by_table_row(choices: Choices, values: np.ndarray) -> np.ndarray:
    """Each task's value in all of its rows. The rows of no task get the last task's."""
    return np.asarray(values[choices.row_task])
