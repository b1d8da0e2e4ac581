"""The public classes of models whose answer is not a choice. Each argument is a key of the model file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from choicezoo.models.choice_models import OneOutcome, SharedKeys
from choicezoo.models.keys import ExpressionTable, Label
from choicezoo.models.specification.model import ChoiceModel


@dataclass(frozen=True, kw_only=True)
class Ordered(OneOutcome, SharedKeys):
    """An answer on an ordered scale: P(answer <= level k) = F(cut[k] - utility).

    Parameters
    ----------
    utility
        An expression with no constant, since the cuts take its place.
    link
        "logit" for a logistic F, or "probit" for a normal one.
    levels
        The answers, from the lowest to the highest. By default, a fit takes the sorted values of ``response``.
    cut_shifts
        Columns or expressions that stretch the gap below each cut but the first, by ``exp(cut[k].x * x)``.
    cuts
        An expression for each cut, in place of the parameters ``cut[1]``, ``cut[2]`` and so on.
    scale
        An expression that multiplies ``cut[k] - utility``. It is 1 over the error's scale.
    items, shared_cuts
        With items, there is one outcome for each, with ``{item}`` replaced. They may share one set of cuts.
    missing
        Values of ``response`` that are no answer. With any, so is an empty cell.
    columns
        Which column plays which part. It needs ``response``.

    Examples
    --------
    >>> model = Ordered(
    ...     utility="b_delay*delay",
    ...     levels=["poor", "fair", "good"],
    ...     coefficients={"b_delay": "fixed"},
    ...     columns={"response": "rating"},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_delay', 'cut[1]', 'cut[2]']
    """

    kind = "ordered"

    utility: str
    link: str = "logit"
    levels: Sequence[Label] | Mapping[str, Sequence[Label]] = ()
    cut_shifts: Sequence[str] = ()
    cuts: Sequence[str] = ()
    scale: str | None = None
    items: Sequence[Label] = ()
    shared_cuts: bool = False


@dataclass(frozen=True, kw_only=True)
class Continuous(OneOutcome, SharedKeys):
    """An answer that is a mean plus a normal error. In a model file its kind is "normal".

    Parameters
    ----------
    mean
        An expression in the columns and coefficients.
    sd
        An expression for the error's standard deviation, in place of the parameter ``sd``.
    items
        With these, there is one outcome for each, with ``{item}`` replaced.
    missing
        Values of ``response`` that are no answer. With any, so is an empty cell.
    columns
        Which column plays which part. It needs ``response``.

    Examples
    --------
    >>> model = Continuous(
    ...     mean="base + b_age*age",
    ...     coefficients={"base": "normal", "b_age": "fixed"},
    ...     columns={"respondent": "id", "response": "distance"},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['base.mu', 'b_age', 'base.sigma', 'sd']
    """

    kind = "normal"

    mean: str
    sd: str | None = None
    items: Sequence[Label] = ()


@dataclass(frozen=True, kw_only=True)
class MDCEV(OneOutcome, SharedKeys):
    """Which goods are consumed, and how much of each, out of a budget. Bhat (2008).

    A good gives ``gamma * psi * log(1 + quantity/gamma)``, where ``log(psi)`` is its utility plus an extreme value
    error. The outside good gives ``psi * log(quantity)``.

    Parameters
    ----------
    quantity, utility
        For each good an expression, or one that holds ``{alt}``. Quantities use only columns.
    alternatives
        The goods, if neither of those lists them. Long data may leave them out.
    outside
        The good that is always consumed, if there is one.
    price
        As `quantity`. A good that is left out costs 1.
    budget
        An expression of the columns. By default it is prices times quantities, so a table to predict on needs those.
    available
        Expressions of the data: which goods were on offer.
    gamma
        For some or all goods, an expression above 0 in place of the parameter ``gamma[GOOD]``.
    alpha
        An expression under 1 that all goods share, which makes the log a Box-Cox transform.
    scale
        An expression for 1 over the errors' scale, which is otherwise 1.

    Examples
    --------
    >>> model = MDCEV(
    ...     quantity={"home": "hours_home", "work": "hours_work", "sport": "hours_sport"},
    ...     utility={"home": "0", "work": "d_work", "sport": "d_sport"},
    ...     outside="home",
    ...     coefficients={"d_work": "fixed", "d_sport": "fixed"},
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['d_work', 'd_sport', 'gamma[work]', 'gamma[sport]']
    """

    kind = "mdcev"

    quantity: str | ExpressionTable
    utility: str | ExpressionTable
    alternatives: Sequence[Label] = ()
    outside: str | None = None
    price: str | ExpressionTable | None = None
    budget: str | None = None
    available: str | ExpressionTable | None = None
    gamma: str | ExpressionTable = field(default_factory=dict)
    alpha: str | None = None
    scale: str | None = None


RESPONSE_CLASSES: dict[str, type[ChoiceModel]] = {cls.kind: cls for cls in (Ordered, Continuous, MDCEV)}
