"""Counterfactuals with intervals, from the error of the payoffs and of the estimated transitions together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, one_of
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import interpret
from choicezoo.inference.progress import report
from choicezoo.inference.results.intervals import interval_table, parse_parameters
from choicezoo.inference.results.result import Result
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.scenario import Scenario
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.keys import as_table

_OUTCOMES = ("demand", "probabilities", "distribution", "values")
_SCENARIOS = ("baseline", "counterfactual", "change")
# Slopes are differences over this many standard errors.
_STEP = 1e-4

type Outcome = Callable[[Solution], Any]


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

    def solved(self, scenario: Scenario, changes: Any, row: int | None = None, step: float = 1.0) -> Solution:
        """The scenario at the estimates, moved by `step` times one row of the errors, and then with `changes`."""
        values, numbers = self.result.estimates, {}
        if row is not None:
            errors = self.result.state["errors"]
            values = values + step * np.array(errors["parameters"][row], dtype=float)
            for name, stored in errors["transition"].items():
                own, used = self.model.product.factors[name], scenario.product.factors.get(name)
                if used is not None and (shared := used.unchanged_from(own)).any():
                    change = np.zeros(len(shared))
                    change[stored["places"]] = stored["rows"][row]
                    numbers[name] = used.numbers + step * change * shared
        estimates = values.to_dict()
        given = {
            name: self._evaluated(value, estimates) if isinstance(value, str) else value
            for name, value in as_table("changes", {} if changes is None else changes).items()
        }
        return scenario.solved(estimates | given, numbers, self._initial)

    def compared(self, scenario: Scenario, changes: Any, outcome: Outcome) -> pd.DataFrame:
        """The outcome at the estimates, in the scenario, and the change, each with its interval."""
        errors, baseline = self.result.state.get("errors"), self.model.scenario(None, None, None)
        if errors is None:
            raise InputError(
                "this result was saved without the joint error of its payoffs and transitions. Fit the model again, "
                "or use solve, which gives no intervals."
            )

        def both(row: int | None, step: float) -> pd.Series:
            before = _as_series(outcome(self.solved(baseline, None, row, step)))
            after = _as_series(outcome(self.solved(scenario, changes, row, step)))
            return pd.concat([before, after, after - before], keys=_SCENARIOS, names=["scenario"])

        def each_row(step: float) -> Floats:
            found = np.empty((len(errors["parameters"]), len(centre)))
            for row in range(len(found)):
                report(f"Counterfactual: {row:,} of {len(found):,} solutions")
                found[row] = both(row, step).to_numpy()
            return found

        centre = both(None, 0.0)
        if errors["kind"] == "draws":
            return interval_table(centre.index, draws=each_row(1.0))
        slopes = (each_row(_STEP) - centre.to_numpy()) / _STEP
        return interval_table(centre.index, centre.to_numpy(), np.sqrt((slopes**2).sum(axis=0)))

    @cached_property
    def _initial(self) -> Floats:
        initial, stored = np.zeros(self.model.space.size), self.result.state["initial"]
        initial[stored["states"]] = stored["shares"]
        return np.asarray(initial / initial.sum())

    @staticmethod
    def _evaluated(text: str, estimates: Mapping[str, float]) -> float:
        with np.errstate(all="ignore"):
            return float(interpret(parse_parameters(text, list(estimates)), estimates, NUMPY))


def outcome_of(given: str | Outcome, initial: Any, periods: int | None) -> Outcome:
    """The function of a solution that `given` is or names."""
    if not callable(given) and one_of("outcome", given, _OUTCOMES) in ("demand", "distribution"):
        return lambda solution: getattr(solution, given)(initial, periods=periods)
    if initial is not None or periods is not None:
        raise InputError('initial and periods are for the outcomes "demand" and "distribution".')
    return given if callable(given) else lambda solution: getattr(solution, given)


def _as_series(found: Any) -> pd.Series:
    if isinstance(found, pd.DataFrame):
        return found.stack()
    if isinstance(found, pd.Series | Mapping):
        return pd.Series(found, dtype=float)
    return pd.Series(np.ravel(found), dtype=float).rename_axis("outcome")
