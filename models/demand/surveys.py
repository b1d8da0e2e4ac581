"""The [micro] tables of a demand model: surveys of consumers, and the statistics that they found."""

from collections.abc import Sequence
from dataclasses import dataclass

from choicezoo.data.errors import InputError, real_number
from choicezoo.data.expressions.parse import FUNCTIONS, parse
from choicezoo.data.expressions.tree import ONE, Call, Expression, Name, call, names
from choicezoo.models.keys import OrTable, as_table, as_text, from_keys, name_list

# In front of a column's name, it means the second choice's value.
SECOND = ">"


@dataclass(frozen=True, kw_only=True)
class MicroMoment:
    """The `value` that a survey found for a `mean` or a `covariance`, among those who meet `given`."""

    value: float
    mean: str | None = None
    covariance: Sequence[str] = ()
    given: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", real_number("value", self.value))
        if not isinstance(self.covariance, list | tuple) or len(self.covariance) not in (0, 2):
            raise InputError('covariance must list two expressions, as in ["income", "price"].')
        if (self.mean is None) == (not self.covariance):
            raise InputError("it needs one of mean and covariance.")
        object.__setattr__(self, "covariance", tuple(as_text("covariance", text) for text in self.covariance))
        for key in ("mean", "given"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, as_text(key, getattr(self, key)))
        self.expressions()

    @property
    def label(self) -> str:
        statistic = f"mean of {self.mean}" if self.mean else f"covariance of {' and '.join(self.covariance)}"
        return statistic + (f" given {self.given}" if self.given else "")

    def expressions(self) -> list[Expression]:
        """The condition, then the one or two quantities."""
        texts = [self.mean] if self.mean is not None else self.covariance
        return [
            _parsed(self.given, "given"),
            *(_parsed(text, "mean" if self.mean else "covariance") for text in texts),
        ]


@dataclass(frozen=True, kw_only=True)
class Survey:
    """A random sample of buyers, or with `outside` of all consumers, in all markets or in the listed ones.

    `sampled` is an expression for the relative chance that a consumer with her choices is in the sample.
    """

    observations: float
    moments: Sequence[OrTable[MicroMoment]]
    markets: OrTable[tuple[str, ...]] = ()
    outside: bool = False
    sampled: str | None = None

    def __post_init__(self) -> None:
        if real_number("observations", self.observations) < 1:
            raise InputError(f"observations is the size of the sample, so it cannot be {self.observations}.")
        if not isinstance(self.outside, bool):
            raise InputError(f"outside must be true or false, not {self.outside!r}.")
        if not isinstance(self.moments, list | tuple) or not self.moments:
            raise InputError(
                'moments must list at least one table, as in [{ mean = "income", value = 3.1 }].'
            )
        moments = []
        for number, keys in enumerate(self.moments, 1):
            try:
                moments.append(from_keys(MicroMoment, keys, "it"))
            except InputError as error:
                raise InputError(f"moment {number}: {error}") from None
        name_list("moments", [moment.label for moment in moments])
        object.__setattr__(self, "moments", tuple(moments))
        object.__setattr__(self, "markets", name_list("markets", self.markets, numbers=True))
        if self.sampled is not None:
            object.__setattr__(self, "sampled", as_text("sampled", self.sampled))
        self.chance()

    def chance(self) -> Expression:
        return _parsed(self.sampled, "sampled")

    @property
    def columns(self) -> list[str]:
        """The names that the survey uses, of consumers' and of products' columns."""
        everything = [self.chance(), *(part for moment in self.moments for part in moment.expressions())]
        return list(dict.fromkeys(name.removeprefix(SECOND) for part in everything for name in names(part)))


def as_surveys(given: object) -> dict[str, Survey]:
    """The [micro] table, checked."""
    surveys = {}
    for name, keys in as_table("[micro]", given).items():
        try:
            surveys[name] = from_keys(Survey, keys, "it")
        except InputError as error:
            raise InputError(f"[micro.{name}]: {error}") from None
    return surveys


def _parsed(text: str | None, key: str) -> Expression:
    return ONE if text is None else _marked(parse(text, key, {**FUNCTIONS, "second": 1}), "")


def _marked(expression: Expression, prefix: str) -> Expression:
    """The expression with SECOND in front of each name that is inside second()."""
    if isinstance(expression, Name):
        return Name(prefix + expression.value)
    if not isinstance(expression, Call):
        return expression
    if expression.function != "second":
        return call(expression.function, *(_marked(part, prefix) for part in expression.arguments))
    if prefix:
        raise InputError("second() cannot be inside second(). There are no third choices.")
    return _marked(expression.arguments[0], SECOND)
