"""The public classes of models of rankings and of regret. Each argument is a key of the model file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from choicezoo.models.choice_models import OneOutcome, SharedKeys
from choicezoo.models.keys import ExpressionTable, Label, ShareTable
from choicezoo.models.specification.model import ChoiceModel


@dataclass(frozen=True, kw_only=True)
class UtilityKeys(OneOutcome, SharedKeys):
    """The keys of a model whose alternatives each have a utility.

    Parameters
    ----------
    utility
        One expression, which may hold ``{alt}``, or a table with one for each alternative.
    alternatives
        Their labels. Long data may leave them out.
    available
        An expression of the data that says which alternatives were on offer, shaped like `utility`.
    scale
        An expression that multiplies every utility.
    """

    utility: str | ExpressionTable
    alternatives: Sequence[Label] = ()
    available: str | ExpressionTable | None = None
    scale: str | None = None


@dataclass(frozen=True, kw_only=True)
class Ranked(UtilityKeys):
    """A full or partial ranking, as a logit choice of the best, then of the best of the rest, and so on.

    Predictions, effects and surplus are about the first rank.

    Parameters
    ----------
    columns
        It needs ``rank``, with 1 for the best. In wide data, that holds ``{alt}``. An empty rank is worse than
        all given ones.
    depth
        Use, and simulate, only so many ranks from the top.
    rank_scales
        True multiplies the utilities at each rank but the first by a parameter: ``scale[2]``, ``scale[3]`` and
        so on. A number is the last rank that has its own, which later ranks share.
    missing
        Values that stand for an empty rank.

    Examples
    --------
    >>> model = Ranked(
    ...     utility="b_price*price_{alt}",
    ...     alternatives=["a", "b", "c", "d"],
    ...     coefficients={"b_price": "fixed"},
    ...     columns={"rank": "rank_{alt}"},
    ...     rank_scales=True,
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['b_price', 'scale[2]', 'scale[3]']
    """

    kind = "ranked"

    depth: int | None = None
    rank_scales: bool | int | None = None


@dataclass(frozen=True, kw_only=True)
class BestWorst(UtilityKeys):
    """The best and the worst alternative of each task. Predictions and effects are about the best.

    Parameters
    ----------
    columns
        It needs ``best`` and ``worst``. Each is like ``choice``: a label in wide data, and a mark in long data.
    method
        "sequential" is a logit choice of the best, and then of the worst of the rest. "maxdiff" is one logit
        choice of a pair, whose utility is the best's less the worst's.
    worst_scale
        True multiplies the utilities in a sequential choice of the worst by the parameter ``scale[worst]``.

    Examples
    --------
    >>> model = BestWorst(
    ...     utility="appeal",
    ...     alternatives=["price", "speed", "comfort", "safety"],
    ...     coefficients={"appeal": "constants"},
    ...     columns={"task": "task", "alternative": "item", "best": "most", "worst": "least"},
    ...     method="maxdiff",
    ... )
    >>> [parameter.name for parameter in model.parameters]
    ['appeal_speed', 'appeal_comfort', 'appeal_safety']
    """

    kind = "best-worst"

    method: str = "sequential"
    worst_scale: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Regret(UtilityKeys):
    """A choice of the alternative with the least regret, from comparing each attribute with every rival's.

    Parameters
    ----------
    regret
        The coefficients whose terms are compared. The other terms stay utility. An entry may be a list of
        coefficients, whose terms add up to one attribute.
    scale
        An expression that multiplies utility less regret.
    population_shares
        Where respondents were recruited by what they chose, each alternative's share in the population.

    Examples
    --------
    >>> model = Regret(
    ...     utility="b_time*time_{alt} + b_cost*cost_{alt}",
    ...     regret=["b_time", "b_cost"],
    ...     alternatives=["car", "bus", "rail"],
    ...     coefficients={"b_time": "fixed", "b_cost": "fixed"},
    ...     columns={"choice": "mode"},
    ... )
    >>> model.title
    'Random regret logit'
    """

    kind = "regret"

    regret: Sequence[str | Sequence[str]]
    population_shares: ShareTable = field(default_factory=dict)


MORE_CLASSES: dict[str, type[ChoiceModel]] = {cls.kind: cls for cls in (Ranked, BestWorst, Regret)}
