"""From parameters and draws to coefficients, as a list of named expressions.

The likelihood, the simulator and the sampler all evaluate this one list. In it, `@name` is a parameter,
`$name` a respondent's column, `#level.i` a draw, and `%name` an intermediate value.

The list takes raw parameters. They differ from the reported ones in two ways that free the optimiser from
bounds: a sigma has a sign, and a correlation is the angle whose sine is a partial correlation.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations

from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.parse import FUNCTIONS, parse
from choicezoo.data.expressions.tree import ONE, Expression, Name, call, substitute, total
from choicezoo.models.keys import as_table, name_list
from choicezoo.models.tastes.distributions import LEVELS, Coefficient

type Definitions = dict[str, Expression]

LOG_WEIGHT = "%log_weight"
WEIGHT_DRAW = "#weight"
RANGES: dict[str, tuple[float, float]] = {"sigma": (0, math.inf), "correlation": (-1, 1), "share": (0, 1)}


@dataclass(frozen=True)
class Parameter:
    """`kind` is location, shift, sigma, correlation, share or membership, or one of an outcome's own, such as nest."""

    name: str
    kind: str
    coefficient: str = ""
    level: str = ""
    other: str = ""  # a shift's column, or a correlation's second coefficient
    group: int | None = None  # the latent class that it belongs to
    limits: tuple[float, float] | None = None  # of an outcome's own parameter, as it is reported
    start: float = 0.0  # the raw value that an outcome's own parameter starts from

    @property
    def range(self) -> tuple[float, float]:
        return self.limits or RANGES.get(self.kind, (-math.inf, math.inf))

    def check(self, value: float, where: str) -> None:
        """Refuse a reported value that the parameter cannot take."""
        low, high = self.range
        if not low <= value <= high or (self.kind == "share" and value == 0):
            allowed = f"at least {low}" if high == math.inf else f"between {low} and {high}"
            raise InputError(f"{where} {self.name} must be {allowed}, not {value}.")


def suffix(level: str) -> str:
    return "" if level == "inter" else f"_{level}"


def attendance_name(coefficient: str) -> str:
    """The name of what is 1 in the classes that have a coefficient, and 0 in the others."""
    return f"@{coefficient} is used"


def sigma_name(coefficient: str, level: str) -> str:
    return f"{coefficient}.sigma{suffix(level)}"


def correlation_name(first: str, second: str, level: str) -> str:
    return f"corr{suffix(level)}({first},{second})"


def as_correlation(given: object, coefficients: Mapping[str, Coefficient]) -> dict[str, tuple[str, ...]]:
    """The [correlation] table, checked."""
    correlation = {}
    for level, value in as_table("[correlation]", given).items():
        if level not in LEVELS:
            raise InputError(f'[correlation] has no key "{level}". {suggestion(level, LEVELS)}')
        where = f"[correlation] {level}"
        correlation[level] = names = name_list(where, value)
        for name in names:
            if name not in coefficients:
                raise InputError(f'{where}: "{name}" is not a coefficient. {suggestion(name, coefficients)}')
            if level not in coefficients[name].levels:
                raise InputError(
                    f'{where}: "{name}" does not vary at that level. Make it random, with {level} = true.'
                )
        if len(names) == 1 and not coefficients[names[0]].shorthand and names[0].isidentifier():
            raise InputError(f"{where} needs at least two coefficients.")
    return correlation


@dataclass(frozen=True, eq=False)
class Tastes:
    """`direct` names the correlations whose raw value is the correlation itself, so that it can be held.

    `error_draws` is how many more intra draws there are, for outcomes that integrate their own errors.
    """

    coefficients: Mapping[str, Coefficient]
    correlation: Mapping[str, tuple[str, ...]]
    direct: Collection[str] = ()
    error_draws: int = 0

    def varying(self, level: str) -> tuple[str, ...]:
        return self._varying[level]

    @cached_property
    def _varying(self) -> dict[str, tuple[str, ...]]:
        return {
            level: tuple(name for name, c in self.coefficients.items() if level in c.levels)
            for level in LEVELS
        }

    @cached_property
    def levels(self) -> tuple[str, ...]:
        return tuple(level for level in LEVELS if self.draws(level))

    def correlated(self, level: str) -> tuple[str, ...]:
        return tuple(name for name in self.coefficients if name in self.correlation.get(level, ()))

    def draws(self, level: str) -> tuple[str, ...]:
        count = len(self.varying(level)) + (self.error_draws if level == "intra" else 0)
        return tuple(f"#{level}.{index}" for index in range(count))

    @cached_property
    def all_draws(self) -> tuple[str, ...]:
        return tuple(draw for level in LEVELS for draw in self.draws(level))

    def location_name(self, name: str) -> str:
        return f"{name}.mu" if self.coefficients[name].levels else name

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for c in self.coefficients.values() for column in c.shifts))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        found = [Parameter(self.location_name(name), "location", name) for name in self.coefficients]
        for name, coefficient in self.coefficients.items():
            found += [
                Parameter(f"{name}.{column}", "shift", name, other=column) for column in coefficient.shifts
            ]
        for level in LEVELS:
            found += [
                Parameter(sigma_name(name, level), "sigma", name, level) for name in self.varying(level)
            ]
        for level in LEVELS:
            for first, second in combinations(self.correlated(level), 2):
                found.append(
                    Parameter(correlation_name(first, second, level), "correlation", first, level, second)
                )
        names = [parameter.name for parameter in found]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f'two parameters would be called "{name}". Rename the column in shifts.')
        return tuple(found)

    def loading(self, name: str, level: str, index: int) -> Expression | None:
        """The change in a normal-shaped latent for one unit of the level's draw `index`; None if it is 0."""
        factor = self._row(name, level).get(index)
        if factor is None:
            return None
        return self._sigma(name, level) if factor == ONE else call("mul", self._sigma(name, level), factor)

    def definitions(self, levels: Collection[str] = LEVELS, centred: Collection[str] = ()) -> Definitions:
        """Each coefficient, with its variation at `levels` only.

        For a coefficient in `centred`, the inter draw is the latent value itself. Its parameters then act
        through the density, in LOG_WEIGHT, rather than by moving the draw.
        """
        key = frozenset(levels), frozenset(centred)
        if key not in self._known_definitions:
            self._known_definitions[key] = self._definitions(*key)
        return dict(self._known_definitions[key])

    @cached_property
    def _known_definitions(self) -> dict[tuple[frozenset[str], frozenset[str]], Definitions]:
        return {}

    def _definitions(self, levels: Collection[str], centred: Collection[str]) -> Definitions:
        out: Definitions = {}
        for level in LEVELS:
            out |= self._factors(level)
            out |= {f"%z{draw}": Name(draw) for draw in self.draws(level)}
        log_weight: list[Expression] = [Name(WEIGHT_DRAW)]
        for name, coefficient in self.coefficients.items():
            shifts = (
                call("mul", Name(f"@{name}.{column}"), Name(f"${column}")) for column in coefficient.shifts
            )
            out[f"%location.{name}"] = total(Name(f"@{self.location_name(name)}"), *shifts)
            parts: list[Expression] = [Name(f"%location.{name}")]
            for level in coefficient.levels:
                if level == "inter" and name in centred:
                    parts = [self._centre(name, out, log_weight)]
                elif level in levels:
                    parts += self._noise(name, level, out)
            out[f"%latent.{name}"] = total(*parts)
            out[name] = formula(coefficient.transform, x=Name(f"%latent.{name}"))
            if coefficient.lists_classes:
                out[name] = call("mul", Name(attendance_name(name)), out[name])
        return out | {LOG_WEIGHT: total(*log_weight)}

    def reported(self) -> Definitions:
        """Each parameter as it is reported, by its plain name, in terms of `definitions`."""
        out: Definitions = {}
        for parameter in self.parameters:
            raw, level = Name(f"@{parameter.name}"), parameter.level
            out[parameter.name] = call("abs", raw) if parameter.kind == "sigma" else raw
            if parameter.kind == "correlation" and parameter.name not in self.direct:
                pair = parameter.coefficient, parameter.other
                first, second = (self._row(name, level) for name in pair)
                signs = (formula("1 - 2 * (x < 0)", x=self._sigma(name, level)) for name in pair)
                out[parameter.name] = call(
                    "mul", *signs, total(*(call("mul", first[j], second[j]) for j in first))
                )
        return out

    def raw(self, values: Mapping[str, float], where: str) -> dict[str, float]:
        """Raw parameters from reported ones. A correlation that is not given gets a partial one of 0."""
        raw = dict(values)
        for level in LEVELS:
            names, rows = self.correlated(level), list[list[float]]()
            for i, second in enumerate(names):
                row, rest = list[float](), 1.0
                for j, first in enumerate(names[:i]):
                    name, room = correlation_name(first, second, level), rest * rows[j][j]
                    implied = sum(a * b for a, b in zip(row, rows[j], strict=False))
                    gap = values.get(name, implied) - implied
                    if abs(gap) > room + 1e-9:
                        raise InputError(
                            f"{where}: {name} = {values[name]} does not make a correlation matrix."
                        )
                    angle = math.asin(max(-1.0, min(1.0, gap / room))) if room > 1e-12 else 0.0
                    raw[name] = implied + gap if name in self.direct else angle
                    row.append(rest * math.sin(angle))
                    rest *= math.cos(angle)
                rows.append([*row, rest])
        return raw

    def _sigma(self, name: str, level: str) -> Expression:
        sigma = Name(f"@{sigma_name(name, level)}")
        # A negative sigma would turn round a correlation that is held, or that the classes share.
        if self.coefficients[name].by_class and name in self.correlation.get(level, ()):
            return call("abs", sigma)
        pairs = (p for p in self.parameters if p.name in self.direct and p.level == level and p.other)
        return call("abs", sigma) if any(name in (p.coefficient, p.other) for p in pairs) else sigma

    def _row(self, name: str, level: str) -> dict[int, Expression]:
        """The coefficient's row of the correlation matrix's Cholesky factor, by the index of the draw."""
        varying, names = self.varying(level), self.correlated(level)
        if name not in names[1:]:
            return {varying.index(name): ONE}
        earlier = names[: names.index(name) + 1]
        return {varying.index(other): Name(f"%factor.{level}.{name}.{other}") for other in earlier}

    def _factors(self, level: str) -> Definitions:
        out: Definitions = {}
        names = self.correlated(level)
        for i, name in enumerate(names):
            rest: Expression = ONE
            row = list(self._row(name, level).values())
            for j, other in enumerate(names[:i]):
                parameter, key = correlation_name(other, name, level), f"{level}.{name}.{other}"
                raw = Name(f"@{parameter}")
                if parameter in self.direct:
                    *above, diagonal = self._row(other, level).values()
                    known = total(*(call("mul", a, b) for a, b in zip(row, above, strict=False)))
                    out[f"%factor.{key}"] = formula("(x - y) / z", x=raw, y=known, z=diagonal)
                    out[f"%rest.{key}"] = formula("sqrt(x * x - y * y)", x=rest, y=row[j])
                else:
                    out[f"%factor.{key}"] = call("mul", rest, call("sin", raw))
                    out[f"%rest.{key}"] = call("mul", rest, call("cos", raw))
                rest = Name(f"%rest.{key}")
            out[f"%factor.{level}.{name}.{name}"] = rest
        return out

    def _noise(self, name: str, level: str, out: Definitions) -> list[Expression]:
        shape, row, sigma = self.coefficients[name].shape, self._row(name, level), self._sigma(name, level)
        normals = {index: Name(f"%z#{level}.{index}") for index in row}
        if shape == "z":
            return [call("mul", self.loading(name, level, index) or ONE, z) for index, z in normals.items()]
        out[f"%normal.{level}.{name}"] = total(*(call("mul", row[index], z) for index, z in normals.items()))
        return [call("mul", sigma, formula(shape, z=Name(f"%normal.{level}.{name}")))]

    def _centre(self, name: str, out: Definitions, log_weight: list[Expression]) -> Expression:
        """Solve for the normal that gives the drawn latent value, and add its density to the weight."""
        index = self.varying("inter").index(name)
        draw, diagonal = f"#inter.{index}", self.loading(name, "inter", index) or ONE
        others = total(Name(f"%location.{name}"), *self._noise(name, "inter", out)[:-1])
        out[f"%z{draw}"] = formula("x * (1 / z) + y * (-1 / z)", x=Name(draw), y=others, z=diagonal)
        log_weight += [formula("-0.5 * z * z", z=Name(f"%z{draw}")), formula("-log(abs(z))", z=diagonal)]
        return Name(draw)


def formula(text: str, **arguments: Expression) -> Expression:
    """One of our own expressions, with these in place of its names."""
    return substitute(_parsed(text), arguments)


@cache
def _parsed(text: str) -> Expression:
    return parse(text, "a formula", {**FUNCTIONS, "sign": 1})
