"""How a model says its table is laid out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from choicezoo.data.errors import InputError
from choicezoo.data.expressions.tree import Expression
from choicezoo.data.tables.roles import Roles

# The parts that hold answers, which a table to predict or simulate on need not have.
ANSWERS = ("choice", "response", "rank", "best", "worst")


@dataclass(frozen=True, kw_only=True)
class Columns(Roles):
    """Which column of the table plays which part.

    Parameters
    ----------
    choice
        In wide data, the chosen alternative's label. In long data, a mark in the chosen row.
    respondent
        Whose task it is. Without it, every task is a respondent of its own.
    occasion
        Groups a respondent's tasks into days or waves.
    task
        In long data, which rows belong together.
    alternative
        Naming it makes the data long, with a row for each alternative of each task. Otherwise a row is a task.
    weight
        Multiplies each respondent's log-likelihood.
    cluster
        Groups of respondents for the robust standard errors.
    response
        An answer that is not a choice, such as a count.
    rank
        A ranking, with 1 for the best.
    best
        The best alternative of a best-worst task, written like `choice`.
    worst
        The worst one.

    Examples
    --------
    >>> cz.Columns(respondent="person", choice="mode").named()
    {'choice': 'mode', 'respondent': 'person'}
    """

    choice: str | None = None
    respondent: str | None = None
    occasion: str | None = None
    task: str | None = None
    alternative: str | None = None
    weight: str | None = None
    cluster: str | None = None
    response: str | None = None
    rank: str | None = None
    best: str | None = None
    worst: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.occasion and not self.respondent:
            raise InputError(
                "[columns] names occasion, so it also needs respondent: whose occasions they are."
            )
        if self.alternative and not (self.task or self.respondent):
            raise InputError("[columns] names alternative, so it also needs task: which rows go together.")


@dataclass(frozen=True)
class Layout:
    """`alternatives` is empty when long data supply the labels. The key None in `available` means all.

    `data` has the outcome's own expressions of the columns, such as quantities, each by alternative likewise.
    """

    columns: Columns
    alternatives: tuple[str, ...]
    available: Mapping[str | None, Expression]
    keep: Expression | None
    data: Mapping[str, Mapping[str | None, Expression]] = field(default_factory=dict)


def key_of(name: str, alternative: str | None) -> str:
    """The model-file key of one alternative's expression, for messages."""
    return name if alternative is None else f'{name} of "{alternative}"'
