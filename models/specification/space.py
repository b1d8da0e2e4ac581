"""A model's parameters as vectors: free, raw and reported."""

import math
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np
from scipy.special import ndtri, softmax

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.operations import NUMPY, Operand
from choicezoo.data.expressions.tree import Scope, interpret
from choicezoo.models.keys import numbers_by_parameter
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.tastes.coefficients import Definitions


class Space:
    """The optimiser moves the free raw parameters. The tastes, the classes and the outcomes say what raw ones are."""

    def __init__(self, model: ChoiceModel) -> None:
        self.model, self.parameters = model, model.parameters
        self.names = [parameter.name for parameter in self.parameters]
        self.kinds = np.array([parameter.kind for parameter in self.parameters])
        self.free = np.array([name not in model.hold and name not in model.implied for name in self.names])
        # The outcomes' own parameters, such as nest scales.
        self.own = np.array([name in model.own_reported for name in self.names])
        self.own_parameters = [p for p in self.parameters if p.name in model.own_reported]
        known = self.partly_raw({**model.start, **model.hold}, "[start] and [hold]")
        self._held = np.array([known.get(name, 0.0) for name in self.names]) * ~self.free
        self._definitions: dict[tuple[str, ...] | None, Definitions] = {None: model.tastes.definitions()}
        self._reported = model.tastes.reported()

    def raw(self, free: Floats | float) -> Floats:
        raw = self._held.copy()
        raw[self.free] = free
        return np.asarray(raw)

    def values(self, raw: Iterable[Operand], group: int = 0) -> dict[str, Operand]:
        """The raw parameters under the names that the expressions of one class use."""
        known = {f"@{name}": value for name, value in zip(self.names, raw, strict=True)}
        aliases = self.model.latent_classes.aliases[group]
        return known | {alias: known[x] if isinstance(x, str) else np.float64(x) for alias, x in aliases}

    def scope(
        self,
        raw: Iterable[Operand],
        values: Mapping[str, Operand] | None = None,
        group: int = 0,
        centred: tuple[str, ...] | None = None,
    ) -> Scope:
        """Every definition of one class's tastes at these raw parameters, given any columns and draws.

        With `centred`, the tastes are those of a rule's outer draws alone.
        """
        if centred not in self._definitions:
            self._definitions[centred] = self.model.tastes.definitions(("inter",), centred or ())
        return Scope(self.values(raw, group) | dict(values or {}), self._definitions[centred], NUMPY)

    def shares(self, raw: Floats, columns: Mapping[str, Floats]) -> Floats:
        """The chance of each class, as (class, respondent), or (class, 1) if it is the same for all.

        Where it depends on a latent variable, it is given the draws in `columns`, or else the mean over them.
        """
        draws = self.model.latent_classes.draws
        if draws and draws[0] not in columns:
            each = {name: column[:, None] for name, column in columns.items()}
            parts = (
                self.shares(raw, each | dict(zip(draws, part, strict=True))) for part in _normals(len(draws))
            )
            return np.asarray(np.mean([part.mean(axis=2) for part in parts], axis=0))
        scope = self.scope(raw, columns)
        odds = [np.atleast_1d(scope.evaluate(part)) for part in self.model.latent_classes.log_odds]
        return np.asarray(softmax(np.broadcast_arrays(*odds), axis=0)) if odds else np.ones((1, 1))

    def reported(self, raw: Floats) -> Floats:
        out = np.where(self.kinds == "sigma", np.abs(raw), raw)
        if self.own.any():
            scope = self.scope(raw)
            out[self.own] = [scope.evaluate(self.model.own_reported[p.name]) for p in self.own_parameters]
        if (shares := self.kinds == "share").any():
            out[shares] = softmax(raw[shares])
        if (correlations := np.flatnonzero(self.kinds == "correlation")).size:
            scope = self.scope(raw)
            out[correlations] = np.clip(
                [scope.evaluate(self._reported[self.names[i]]) for i in correlations], -1, 1
            )
        return out

    def partly_raw(self, given: Mapping[str, float], where: str) -> dict[str, float]:
        """Raw values for the reported ones that are given. Shares that are not given split the rest."""
        for simplex in self.model.simplexes:
            given = {**given, **simplex.completed(given, where)}
        raw = self.model.tastes.raw(given, where)
        starts = Scope({f"@{p.name}": np.float64(p.start) for p in self.own_parameters}, {}, NUMPY)
        own = {
            f"@{name}": given.get(name, starts.evaluate(part))
            for name, part in self.model.own_reported.items()
        }
        for name in given.keys() & self.model.own_raw.keys():
            with np.errstate(all="ignore"):
                raw[name] = float(interpret(self.model.own_raw[name], own, NUMPY))
            if not math.isfinite(raw[name]):
                raise InputError(
                    f"{where}: {name} cannot be {given[name]}, given its outcome's other parameters."
                )
        shares = [parameter.name for parameter in self.parameters if parameter.kind == "share"]
        if known := [given[name] for name in shares if name in given]:
            missing, rest = len(shares) - len(known), 1 - sum(known)
            if rest <= 0 if missing else abs(rest) > 1e-3:
                raise InputError(f"{where}: the classes' shares must add up to 1.")
            logs = [math.log(given.get(name, rest / max(missing, 1))) for name in shares]
            raw |= {name: value - logs[0] for name, value in zip(shares, logs, strict=True)}
        return raw

    def from_reported(self, values: object, where: str = "the parameters") -> Floats:
        """Raw parameters from a value for each name. Held ones may be left out."""
        given = {**self.model.hold, **numbers_by_parameter(where, values, self.names)}
        self.model.check_ranges(given, f"{where}:")
        raw = self.partly_raw(given, where)
        if missing := [
            p.name
            for p in self.parameters
            if p.name not in (raw if p.kind in ("share", "allocation") else given)
        ]:
            raise InputError(f"{where}: no value for {listing(missing)}.")
        return np.array([raw[name] for name in self.names])

    def slopes(self, raw: Floats) -> Floats:
        """The Jacobian of `reported` by the free parameters."""
        slopes = np.diag(self._signs(raw))
        for index in np.flatnonzero(np.isin(self.kinds, ("correlation", "share")) | self.own):
            step = 1e-6 * np.eye(len(raw))[index]
            slopes[:, index] = (self.reported(raw + step) - self.reported(raw - step)) / 2e-6
        return slopes[:, self.free]

    def as_shown(self, raw: Floats, signed: bool) -> tuple[Floats, Floats]:
        """`reported` and its `slopes`. Sigmas are `signed` when the draws are the user's own."""
        signs = self._signs(raw) if signed else np.ones(len(raw))
        return self.reported(raw) * signs, self.slopes(raw) * signs[:, None]

    def flips(self, raw: Floats) -> Floats:
        """-1 for each free parameter whose sign `unsigned` changes, and 1 for the others."""
        return np.asarray(np.where(self.unsigned(raw) * raw < 0, -1.0, 1.0)[self.free])

    def unsigned(self, raw: Floats) -> Floats:
        """The same tastes with every sigma positive."""
        reported = dict(zip(self.names, self.reported(raw), strict=True))
        angles = self.model.tastes.raw(reported, "the estimates")
        return np.where(
            np.isin(self.kinds, ("sigma", "correlation")), [angles[name] for name in self.names], raw
        )

    def largest_first(self, raw: Floats, sizes: Floats) -> Floats:
        """The same model with its classes in order of these sizes."""
        order, old = np.argsort(-sizes, kind="stable"), dict(zip(self.names, raw, strict=True))
        out = raw.copy()
        for index, parameter in enumerate(self.parameters):
            if parameter.group is not None:
                names = (
                    parameter.name.replace(f"[{parameter.group + 1}]", f"[{order[g] + 1}]", 1)
                    for g in (parameter.group, 0)
                )
                own, first = (old.get(name, 0.0) for name in names)
                out[index] = own - first if parameter.kind in ("share", "membership") else own
        return out

    def _signs(self, raw: Floats) -> Floats:
        return np.where((self.kinds == "sigma") & (raw < 0), -1.0, 1.0)


@cache
def _normals(dimensions: int) -> Floats:
    """Standard normals that fill their space evenly, as (part, dimension, 1, draw)."""
    from scipy.stats import qmc  # slow to import, and few models need it

    uniforms = qmc.Sobol(dimensions, scramble=False).random_base2(11) + 2.0**-12
    return np.asarray(ndtri(uniforms).reshape(16, 1, -1, dimensions).transpose(0, 3, 1, 2))
