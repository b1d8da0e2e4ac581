"""Counterfactuals with intervals, from the error of the payoffs and of the estimated transitions together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import interpret
from choicezoo.data.stored import JsonObject
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.progress import report
from choicezoo.inference.results.intervals import interval_table, parse_parameters
from choicezoo.inference.results.result import Result
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.scenario import Scenario
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.dynamic.transitions.factors import Listed
from choicezoo.models.keys import as_table

_OUTCOMES = ("demand", "probabilities", "distribution", "values")
_SCENARIOS = ("baseline", "counterfactual", "change")
# Slopes are differences over this many standard errors.
_STEP = 1e-4

type Measured = pd.DataFrame | pd.Series | Mapping[str, float] | ArrayLike
type Outcome = Callable[[Solution], Measured]


@dataclass(frozen=True, eq=False)
class Fitted:
    """A result's model with its estimated transitions, to be solved at or near the estimates.

    The result's `state["errors"]` has rows of changes to the estimates and to the `places` among the numbers of each
    factor of the transitions. For a fit, the rows' outer products add up to the covariance. For a posterior, each
    row leads to a draw.
    """

    result: Result

    @cached_property
    def model(self) -> DynamicLogit:
        stored, model = self.result.state["transition"], self.result.model
        filled: DynamicLogit = model if stored is None else replace(model, transition=stored)
        return filled

    def solved(self, scenario: Scenario, changes: object, weights: Floats | None = None) -> Solution:
        """The scenario at the estimates, moved by the rows of the errors with these `weights`, and then changed."""
        estimates, numbers = self.result.estimates.to_dict(), {}
        if weights is not None:
            estimates = (self.result.estimates + weights @ self._rows[""]).to_dict()
            if "discount" in estimates:
                highest = 2.0 if self.model.space.horizon else 1.0
                estimates["discount"] = float(np.clip(estimates["discount"], 0.0, highest - 1e-12))
            numbers = self._moved(scenario, weights)
        given = {
            name: self._evaluated(value, estimates) if isinstance(value, str) else value
            for name, value in as_table("changes", {} if changes is None else changes).items()
        }
        return scenario.solved(estimates | given, numbers, self._initial)

    def compared(
        self, scenario: Scenario, changes: object, outcome: Outcome, draws: int | None, seed: int
    ) -> pd.DataFrame:
        """The outcome at the estimates, in the scenario, and the change, each with its interval."""
        baseline, count = self.model.scenario(None, None, None), len(self._rows[""])

        def both(weights: Floats | None) -> pd.Series:
            before = _as_series(outcome(self.solved(baseline, None, weights)))
            after = _as_series(outcome(self.solved(scenario, changes, weights)))
            return pd.concat([before, after, after - before], keys=_SCENARIOS, names=["scenario"])

        def at_each(points: Floats) -> Floats:
            found = np.empty((len(points), len(centre)))
            for place, weights in enumerate(points):
                report(f"Counterfactual: {place:,} of {len(points):,} solutions")
                found[place] = both(weights).to_numpy()
            return found

        centre = both(None)
        if self._errors["kind"] == "draws":
            if draws is not None:
                raise InputError(
                    "draws is for a fit. A posterior's counterfactual uses the posterior's own draws."
                )
            return interval_table(centre.index, draws=at_each(np.eye(count)))
        if draws is not None:  # Krinsky and Robb (1986), in mirrored pairs
            normals = np.random.default_rng(seed).normal(size=(-(-draws // 2), count))
            return interval_table(centre.index, draws=at_each(np.vstack([normals, -normals]))).assign(
                estimate=centre
            )
        slopes = (at_each(_STEP * np.eye(count)) - centre.to_numpy()) / _STEP
        return interval_table(centre.index, centre.to_numpy(), np.sqrt((slopes**2).sum(axis=0)))

    def _moved(self, scenario: Scenario, weights: Floats) -> dict[str, Floats]:
        """The numbers of the scenario's transitions, with those that are still the estimated ones moved."""
        numbers = {}
        for name, stored in self._errors["transition"].items():
            own, used = self.model.product.factors[name], scenario.product.factors.get(name)
            if used is None or not (shared := used.unchanged_from(own)).any():
                continue
            change = np.zeros(len(shared))
            change[stored["places"]] = weights @ self._rows[name]
            numbers[name] = used.numbers + change * shared
            if (
                isinstance(used, Listed) and self._errors["kind"] != "draws"
            ):  # in logs, so that chances stay positive
                numbers[name] = used.numbers * np.exp(change / np.where(used.numbers > 0, used.numbers, 1.0))
        return numbers

    @property
    def _errors(self) -> JsonObject:
        if "errors" not in self.result.state:
            raise InputError(
                "this result was saved without the joint error of its payoffs and transitions. Fit the model again, "
                "or use solve, which gives no intervals."
            )
        return dict(self.result.state["errors"])

    @cached_property
    def _rows(self) -> dict[str, Floats]:
        """The errors' rows as arrays: each factor's by its name, and the estimates' under no name."""
        factors = {name: np.array(it["rows"], dtype=float) for name, it in self._errors["transition"].items()}
        rows = np.array(self._errors["parameters"], dtype=float).reshape(-1, len(self.result.estimates))
        return factors | {"": rows}

    @cached_property
    def _initial(self) -> Floats:
        initial, stored = np.zeros(self.model.space.size), self.result.state["initial"]
        initial[stored["states"]] = stored["shares"]
        return np.asarray(initial / initial.sum())

    @staticmethod
    def _evaluated(text: str, estimates: Mapping[str, float]) -> float:
        with np.errstate(all="ignore"):
            return float(interpret(parse_parameters(text, list(estimates)), estimates, NUMPY))


def outcome_of(given: str | Outcome, initial: TableLike, periods: int | None) -> Outcome:
    """The function of a solution that `given` is or names."""
    if not callable(given) and one_of("outcome", given, _OUTCOMES) in ("demand", "distribution"):
        return lambda solution: getattr(solution, given)(initial, periods=periods)
    if initial is not None or periods is not None:
        raise InputError('initial and periods are for the outcomes "demand" and "distribution".')
    return given if callable(given) else lambda solution: getattr(solution, given)


def _as_series(found: Measured) -> pd.Series:
    if isinstance(found, pd.DataFrame):
        return found.stack()
    if isinstance(found, pd.Series | Mapping):
        return pd.Series(found, dtype=float)
    return pd.Series(np.ravel(found), dtype=float).rename_axis("outcome")
