"""A model's parameters as vectors: free, raw and reported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Scope
from choicezoo.models.specification.keys import numbers_by_parameter
from choicezoo.models.specification.mixed import MixedModel


class Space:
    """The optimiser moves the free raw parameters. See `tastes` for how raw ones differ from reported ones."""

    def __init__(self, model: MixedModel) -> None:
        self.model, self.parameters = model, model.parameters
        self.names = [parameter.name for parameter in self.parameters]
        self.kinds = np.array([parameter.kind for parameter in self.parameters])
        self.free = np.array([name not in model.hold for name in self.names])
        self._held = np.array([model.hold.get(name, 0.0) for name in self.names])
        self._definitions, self._reported = model.tastes.definitions(), model.tastes.reported()

    def raw(self, free: Floats) -> Floats:
        raw = self._held.copy()
        raw[self.free] = free
        return raw

    def scope(self, raw: Any, values: Mapping[str, Any] | None = None) -> Scope:
        """Every definition of the tastes at these raw parameters, given any columns and draws."""
        known = {f"@{name}": value for name, value in zip(self.names, raw, strict=True)}
        return Scope(known | dict(values or {}), self._definitions, NUMPY)

    def reported(self, raw: Floats) -> Floats:
        scope = self.scope(raw)
        return np.array([scope.evaluate(self._reported[name]) for name in self.names])

    def from_reported(self, values: Any, where: str = "the parameters") -> Floats:
        """Raw parameters from a value for each name. Held ones may be left out."""
        given = {**self.model.hold, **numbers_by_parameter(where, values, self.names)}
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"{where}: no value for {listing(missing)}.")
        self.model.check_ranges(given, f"{where}:")
        raw = self.model.tastes.raw(given, where)
        return np.array([raw[name] for name in self.names])

    def slopes(self, raw: Floats) -> Floats:
        """The Jacobian of `reported` by the free parameters."""
        slopes = np.diag(np.where((self.kinds == "sigma") & (raw < 0), -1.0, 1.0))
        for index in np.flatnonzero(self.kinds == "correlation"):
            step = 1e-6 * np.eye(len(raw))[index]
            slopes[:, index] = (self.reported(raw + step) - self.reported(raw - step)) / 2e-6
        return slopes[:, self.free]

    def unsigned(self, raw: Floats) -> Floats:
        """The same tastes with every sigma positive."""
        return self.from_reported(dict(zip(self.names, self._clipped(self.reported(raw)), strict=True)))

    def _clipped(self, reported: Floats) -> Floats:
        return np.where(self.kinds == "correlation", np.clip(reported, -1, 1), reported)
