"""The distributions of a coefficient. To add one, subclass `Random` and list it in `DISTRIBUTIONS`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce
from typing import ClassVar

import numpy as np
from scipy import special

from choicezoo.data.arrays import Floats
from choicezoo.data.docstrings import InheritsFieldDocs
from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.models.keys import Label, as_table, from_keys, name_list

# From the outside in.
LEVELS = ("inter", "occasion", "intra")

_GRID = np.linspace(-14, 14, 449)
NORMAL_GRID = _GRID, np.exp(-0.5 * _GRID**2) / np.exp(-0.5 * _GRID**2).sum()


@dataclass(frozen=True, kw_only=True)
class Coefficient(InheritsFieldDocs):
    """`transform` of a latent x: a location, plus at each level a sigma times `shape` of a normal z.

    Parameters
    ----------
    shifts
        Respondents' columns, or expressions of them, that move its location.
    by_class
        True gives each latent class its own parameters. It may instead list the classes that have the
        coefficient, which is 0 in the others. Classes in an inner list share their parameters, as in `[1, [2,
        3]]`.
    dummy
        Every level of an attribute, with the base first. It then stands for one coefficient for each other
        level.
    effects
        The same, with effects coding.
    constants
        True makes it stand for one constant for each alternative but the first.
    """

    name: ClassVar[str]
    transform: ClassVar[str] = "x"
    shape: ClassVar[str] = "z"
    shape_sd: ClassVar[float] = 1.0
    positive: ClassVar[bool] = False
    smooth: ClassVar[bool] = True
    unitless: ClassVar[bool] = False  # whether the latent's spread is the same whatever the data's units

    shifts: Sequence[str] = ()
    by_class: bool | Sequence[int | Sequence[int]] = False
    dummy: Sequence[Label] = ()
    effects: Sequence[Label] = ()
    constants: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name == "by_class" and isinstance(value, list | tuple):
                object.__setattr__(self, "by_class", _as_classes(value))
            elif not isinstance(field.default, bool):
                object.__setattr__(
                    self, field.name, name_list(field.name, value, numbers=field.name != "shifts")
                )
            elif not isinstance(value, bool):
                raise InputError(f"{field.name} must be true or false, not {value!r}.")
        if bool(self.dummy) + bool(self.effects) + self.constants > 1:
            raise InputError("give only one of dummy, effects and constants.")
        if 1 in (len(self.dummy), len(self.effects)):
            raise InputError("list every level of the attribute, with the base first.")

    @property
    def levels(self) -> tuple[str, ...]:
        return ()

    @property
    def lists_classes(self) -> bool:
        return not isinstance(self.by_class, bool)

    def class_groups(self, count: int) -> tuple[tuple[int, ...], ...]:
        """Each set of classes, numbered from 0, that has its own parameters. None, if all share theirs."""
        if isinstance(self.by_class, bool):
            return tuple((one,) for one in range(count)) if self.by_class else ()
        return tuple(tuple(one - 1 for one in np.atleast_1d(entry).tolist()) for entry in self.by_class)

    @property
    def shorthand(self) -> bool:
        return bool(self.dummy or self.effects or self.constants)

    def latent(self, value: float, unit: float) -> tuple[float, float]:
        """A location that gives about `value`, and the change in it that moves the coefficient by `unit`."""
        return value, unit

    def moments(self, location: Floats, sd: float) -> tuple[Floats, Floats]:
        """The coefficient's mean and variance when the latent has this mean and sd."""
        return location, np.full_like(location, sd * sd)

    def to_dict(self) -> dict[str, object]:
        given = {
            field.name: value
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        }
        return {"distribution": self.name} | {key: _as_lists(x) for key, x in given.items()}


def _as_lists(value: object) -> object:
    return [_as_lists(part) for part in value] if isinstance(value, tuple) else value


def _as_classes(given: Sequence[object]) -> tuple[int | tuple[int, ...], ...]:
    """A list in `by_class`, checked."""
    entries = (entry if isinstance(entry, list | tuple) else [entry] for entry in given)
    groups = [sorted(whole_number("each class in by_class", one) for one in entry) for entry in entries]
    listed = [one for group in groups for one in group]
    if not (groups and all(groups)) or len(set(listed)) < len(listed):
        raise InputError("by_class must list each class that has the coefficient once, as in [1, [2, 3]].")
    return tuple(group[0] if len(group) == 1 else tuple(group) for group in sorted(groups))


@dataclass(frozen=True, kw_only=True)
class Fixed(Coefficient):
    """One estimated value for everyone, apart from its `shifts`.

    Examples
    --------
    >>> coefficients = {"b": cz.Fixed(shifts=["income"])}
    >>> model = cz.MixedLogit("b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b', 'b.income']
    """

    name = "fixed"


@dataclass(frozen=True, kw_only=True)
class Random(Coefficient):
    """A coefficient that varies at one or more levels.

    Parameters
    ----------
    inter
        Whether it varies between respondents.
    intra
        Whether it varies between one respondent's tasks.
    occasion
        Whether it varies between one respondent's occasions.
    """

    inter: bool = True
    intra: bool = False
    occasion: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.levels:
            raise InputError('it varies at no level. Set inter or intra to true, or make it "fixed".')

    @property
    def levels(self) -> tuple[str, ...]:
        return tuple(level for level in LEVELS if getattr(self, level))


@dataclass(frozen=True, kw_only=True)
class Normal(Random):
    """mu + sigma * z, with z standard normal.

    Examples
    --------
    >>> coefficients = {"b": cz.Normal(intra=True)}
    >>> model = cz.MixedLogit("b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma', 'b.sigma_intra']
    """

    name = "normal"


@dataclass(frozen=True, kw_only=True)
class Lognormal(Random):
    """exp(mu + sigma * z). It is positive, so write its sign in the utility.

    Examples
    --------
    >>> coefficients = {"b": cz.Lognormal()}
    >>> model = cz.MixedLogit("-b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma']
    """

    name = "lognormal"
    transform = "exp(x)"
    unitless = True
    positive = True

    def latent(self, value: float, unit: float) -> tuple[float, float]:
        value = value if value > 0.01 * unit else 0.1 * unit
        return math.log(value), min(unit / value, 1.0)

    def moments(self, location: Floats, sd: float) -> tuple[Floats, Floats]:
        mean = np.exp(location + sd * sd / 2)
        return mean, mean**2 * np.expm1(sd * sd)


@dataclass(frozen=True, kw_only=True)
class CensoredNormal(Random):
    """max(mu + sigma * z, 0): some respondents do not care at all. Write its sign in the utility.

    Examples
    --------
    >>> coefficients = {"b": cz.CensoredNormal()}
    >>> model = cz.MixedLogit("-b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma']
    """

    name = "censored-normal"
    transform = "max(x, 0)"
    positive = True
    smooth = False

    def latent(self, value: float, unit: float) -> tuple[float, float]:
        return max(value, 0.0), unit

    def moments(self, location: Floats, sd: float) -> tuple[Floats, Floats]:
        z = location / max(sd, 1e-100)
        share, density = special.ndtr(z), np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        mean = location * share + sd * density
        return mean, np.maximum(mean * (location - mean) + sd * sd * share, 0.0)


@dataclass(frozen=True, kw_only=True)
class JohnsonSB(Random):
    """1 / (1 + exp(-mu - sigma * z)), between 0 and 1. Scale it in the utility: `-(low + width*b) * x`.

    Examples
    --------
    >>> coefficients = {"b": cz.JohnsonSB()}
    >>> model = cz.MixedLogit("-2*b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma']
    """

    name = "johnson-sb"
    transform = "1 / (1 + exp(min(-x, 300)))"
    unitless = True
    positive = True

    def latent(self, value: float, unit: float) -> tuple[float, float]:
        value = min(value if value > 0 else 0.1 * unit, 0.8)
        return float(special.logit(value)), min(unit / (value * (1 - value)), 1.0)

    def moments(self, location: Floats, sd: float) -> tuple[Floats, Floats]:
        nodes, weights = NORMAL_GRID
        values = special.expit(location[..., None] + sd * nodes)
        mean = values @ weights
        return mean, (values - mean[..., None]) ** 2 @ weights


@dataclass(frozen=True, kw_only=True)
class Uniform(Random):
    """Uniform from mu - sigma to mu + sigma.

    Examples
    --------
    >>> coefficients = {"b": cz.Uniform()}
    >>> model = cz.MixedLogit("b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma']
    """

    name = "uniform"
    shape = "2 * ncdf(z) - 1"
    shape_sd = 3**-0.5


@dataclass(frozen=True, kw_only=True)
class Triangular(Random):
    """Triangular from mu - sigma to mu + sigma, with its peak at mu.

    Examples
    --------
    >>> coefficients = {"b": cz.Triangular(inter=False, intra=True)}
    >>> model = cz.MixedLogit("b*cost_{alt}", coefficients, {"choice": "mode"}, alternatives=[1, 2])
    >>> [parameter.name for parameter in model.parameters]
    ['b.mu', 'b.sigma_intra']
    """

    name = "triangular"
    shape = "sign(z) * (1 - sqrt(2 * ncdf(-abs(z))))"
    shape_sd = 6**-0.5


DISTRIBUTIONS = {
    kind.name: kind for kind in (Fixed, Normal, Lognormal, CensoredNormal, Uniform, Triangular, JohnsonSB)
}
SHORTHANDS = {"by-class": "by_class", "constants": "constants"}
_SPELLINGS = {name.replace("-", ""): name for name in DISTRIBUTIONS} | {"censored": "censored-normal"}


def as_coefficients(given: object, placeholders: Sequence[str] = ()) -> dict[str, Coefficient]:
    """The [coefficients] table, whose entries are objects, names of distributions or tables."""
    coefficients = {}
    for name, value in as_table("[coefficients]", given).items():
        if not reduce(lambda text, mark: text.replace(mark, "_"), placeholders, name).isidentifier():
            raise InputError(f'[coefficients] "{name}": use letters, digits and _, and start with a letter.')
        try:
            coefficients[name] = _coefficient(value)
        except InputError as error:
            raise InputError(f"[coefficients] {name}: {error}") from None
    if not coefficients:
        raise InputError("[coefficients] is empty. Declare each coefficient that the utility uses.")
    return coefficients


def _coefficient(value: object) -> Coefficient:
    if isinstance(value, Coefficient):
        return value
    if isinstance(value, type) and issubclass(value, Coefficient):
        return value()
    if isinstance(value, int | float):
        raise InputError(f'{value} is not a distribution. To hold it there, make it "fixed" and use [hold].')
    keys: dict[str, object] = {"distribution": value} if isinstance(value, str) else as_table("it", value)
    if "distribution" not in keys:
        raise InputError('the key "distribution" is missing.')
    word = keys.pop("distribution")
    if str(word) in SHORTHANDS:
        word, keys = "fixed", {SHORTHANDS[str(word)]: True} | keys
    word = _SPELLINGS.get("".join(filter(str.isalpha, str(word).lower())), word)
    return from_keys(
        DISTRIBUTIONS[one_of("distribution", word, [*DISTRIBUTIONS, *SHORTHANDS])],
        keys,
        f'a "{word}" coefficient',
    )
