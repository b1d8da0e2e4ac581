"""The dynamic logit: a forward-looking agent with finite states and extreme value shocks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.choices.layout import key_of
from choicezoo.data.errors import InputError, listing, one_of, real_number, whole_number
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.panels.panel import PanelColumns
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.motion import Motion
from choicezoo.models.dynamic.payoffs import Payoffs
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.dynamic.states import MAX_CELLS, StateSpace, as_states
from choicezoo.models.dynamic.transition import Transition
from choicezoo.models.keys import (
    Model,
    as_table,
    as_text,
    from_keys,
    name_list,
    numbers_by_parameter,
)
from choicezoo.models.tastes.distributions import Fixed, as_coefficients


@dataclass(frozen=True, kw_only=True)
class Types:
    """A state `variable` that never changes and that the data do not show.

    Its probabilities are a logit in a constant and `shifts`: columns, read in each unit's first period.
    """

    variable: str
    shifts: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "shifts", name_list("[types] shifts", self.shifts))
        if self.variable in self.shifts or "constant" in self.shifts:
            raise InputError('[types] shifts cannot list the type itself, or a column called "constant".')


@dataclass(frozen=True)
class DynamicLogit(Model):
    """An agent who maximises the expected discounted sum of utilities plus extreme value shocks.

    Each argument is a key of the model file.

    >>> model = DynamicLogit(
    ...     utility={"keep": "-wear * state", "replace": "-price"},
    ...     coefficients={"wear": "fixed", "price": "fixed"},
    ...     columns={"unit": "bus", "period": "month", "state": "state", "choice": "decision"},
    ...     states=20,
    ...     transition={"renewal": "replace", "probabilities": [0.4, 0.6]},
    ...     discount=0.95,
    ... )
    >>> model.solve({"wear": 0.1, "price": 4.0}).probabilities.shape
    (20, 2)
    """

    kind = "dynamic"

    utility: Mapping[Any, str]
    coefficients: Mapping[str, Any]
    columns: PanelColumns
    _: KW_ONLY
    states: int | Mapping[str, Any]
    transition: Transition | str
    discount: float | str
    horizon: int | None = None
    types: Types | None = None
    keep: str | None = None
    start: Mapping[str, Any] = field(default_factory=dict)
    hold: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._put("columns", from_keys(PanelColumns, self.columns, "[columns]"))
        self._put("coefficients", as_coefficients(self.coefficients))
        entries = as_table("[utility]", self.utility).items()
        self._put("utility", {label: as_text(key_of("utility", label), text) for label, text in entries})
        self._put("states", as_states(self.states))
        if isinstance(self.transition, str):
            one_of("transition", self.transition, ["frequencies"])
        else:
            self._put("transition", from_keys(Transition, self.transition, "[transition]"))
        if self.horizon is not None:
            self._put("horizon", whole_number("horizon", self.horizon))
        if self.types is not None:
            self._put("types", from_keys(Types, self.types, "[types]"))
        self._put_expression("keep")
        if self.discount != "estimate":
            if isinstance(self.discount, str):
                raise InputError(f'discount must be a number, or "estimate", not "{self.discount}".')
            self._put("discount", self._allowed_discount(real_number("discount", self.discount), "discount"))
        self._check_names()
        self._check_types()
        for key in ("start", "hold"):
            self._put(key, numbers_by_parameter(f"[{key}]", getattr(self, key), self.parameters))
            self._allowed_discount(getattr(self, key).get("discount", 0.0), f"[{key}] discount")

    def solve(self, parameters: Any = None, *, utility: Any = None, transition: Any = None) -> Solution:
        """The optimal behaviour at `parameters`, a value for each by name. [start] and [hold] supply the rest.

        `utility` gives other expressions to some choices. `transition` replaces the model's: for a renewal
        model, its step `probabilities` alone will do.
        """
        return self._solved(parameters, utility, transition, None)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.utility)

    @property
    def structural(self) -> tuple[str, ...]:
        """The parameters of the agent's problem."""
        return (*self.coefficients, *["discount"] * (self.discount == "estimate"))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The structural parameters, and then those of the type probabilities."""
        if self.types is None:
            return self.structural
        name, terms = self.types.variable, ("constant", *self.types.shifts)
        values = self.space.grids[name][1:]
        return (*self.structural, *(f"{name}[{value:.10g}].{term}" for value in values for term in terms))

    @cached_property
    def space(self) -> StateSpace:
        numbered = not isinstance(self.states, Mapping)
        if numbered != (self.columns.state is not None):
            raise InputError(
                "[columns] needs state, the column that holds each row's state."
                if numbered
                else "[columns] has no use for state: each variable in [states] is read from its own column."
            )
        variables = (
            self.states if isinstance(self.states, Mapping) else {str(self.columns.state): self.states}
        )
        size = math.prod(it if isinstance(it, int) else len(it) for it in variables.values())
        if size * (self.horizon or 1) * len(self.utility) > MAX_CELLS:
            raise InputError(f"states times periods times choices is above the limit of {MAX_CELLS:,}.")
        grids = {
            name: np.arange(float(it)) if isinstance(it, int) else np.array(it)
            for name, it in variables.items()
        }
        aliases = {"period": self.columns.period} | ({"state": next(iter(grids))} if numbered else {})
        aliases = {old: new for old, new in aliases.items() if old not in (*grids, *self.coefficients)}
        return StateSpace(grids, self.columns.period, self.horizon, aliases)

    @cached_property
    def utilities(self) -> dict[str, Expression]:
        return {
            label: self.space.parse(text, key_of("utility", label), self.coefficients)
            for label, text in self.utility.items()
        }

    @cached_property
    def motion(self) -> Motion | None:
        """The law of motion, or None if it is to be estimated."""
        return None if isinstance(self.transition, str) else self.transition.motion(self.space, self.labels)

    @cached_property
    def type_offsets(self) -> Ints:
        """What each type adds to the number of a state."""
        if self.types is None:
            return np.zeros(1, dtype=np.int64)
        return np.arange(len(self.space.grids[self.types.variable])) * self.space.strides[self.types.variable]

    def problem(self, motion: Motion, known: Mapping[str, float]) -> Problem:
        """The agent's problem, as a function of the structural parameters that are not `known`."""
        free = [name for name in self.structural if name not in known]
        values = {name: known[name] for name in self.coefficients if name in known}
        discount = known.get("discount") if isinstance(self.discount, str) else self.discount
        return Problem(self.space, Payoffs(self.utilities, self.space, free, values), motion, discount)

    def _solved(self, parameters: Any, utility: Any, transition: Any, initial: Floats | None) -> Solution:
        known = dict.fromkeys([*self.parameters, "discount"])
        given = numbers_by_parameter("the parameters", {} if parameters is None else parameters, known)
        values = {**self.start, **self.hold, **given}
        if missing := [name for name in self.structural if name not in values]:
            raise InputError(f"the parameters: no value for {listing(missing)}.")
        if isinstance(transition, Mapping) and set(transition) == {"probabilities"}:
            own = vars(self.transition) if isinstance(self.transition, Transition) else {}
            transition = {"renewal": own.get("renewal"), "increment": own.get("increment"), **transition}
        model = replace(
            self,
            transition=self.transition if transition is None else transition,
            discount=values.get("discount", self.discount),
            types=None,
            start={},
            hold={},
        )
        if model.motion is None:
            raise InputError(
                "the model's transitions are to be estimated, so it cannot be solved as it is. Solve a fitted "
                'result, or pass transition={"probabilities": [...]} or transition={"matrices": {...}}.'
            )
        utilities = dict(self.utilities)
        for label, text in as_table("utility", {} if utility is None else utility).items():
            where = key_of("utility", one_of("utility", label, self.labels))
            utilities[label] = self.space.parse(as_text(where, text), where, self.coefficients)
        payoffs = Payoffs(utilities, self.space, [], {name: values[name] for name in self.coefficients})
        problem = Problem(self.space, payoffs, model.motion, float(model.discount))
        return Solution(problem, self.labels, self.columns, model.transition, initial)

    def _allowed_discount(self, value: float, where: str) -> float:
        if self.horizon is None and not 0 <= value < 1:
            raise InputError(
                f"{where} must be at least 0 and below 1 with an infinite horizon, not {value:g}."
            )
        if not 0 <= value < 2:
            raise InputError(
                f"{where} is {value:g}. It is a factor, such as 0.95, not a rate or a percentage."
            )
        return value

    def _check_names(self) -> None:
        if len(self.utility) < 2:
            raise InputError("[utility] needs an entry for each of at least two choices.")
        for name, coefficient in self.coefficients.items():
            if coefficient != Fixed():
                raise InputError(
                    f'[coefficients] {name}: a dynamic model takes only "fixed" coefficients, with no shifts. '
                    "For tastes that differ between units, use [types]."
                )
        columns = [self.columns.unit, self.columns.period, self.columns.choice, *self.space.grids]
        taken = ["discount", *columns[1:2], *columns[3:], *self.coefficients]
        for group in (columns, taken):
            if repeated := [name for name in group if group.count(name) > 1]:
                raise InputError(f'the name "{repeated[0]}" has two uses in the model. Rename one of them.')
        used = {name for utility in self.utilities.values() for name in names(utility)}
        if unused := [name for name in self.coefficients if name not in used]:
            raise InputError(f"[coefficients]: no utility uses {listing(unused)}. Use it or remove it.")

    def _check_types(self) -> None:
        motion = self.motion
        if self.types is None:
            return
        name = one_of("[types] variable", self.types.variable, self.space.grids)
        if len(self.type_offsets) < 2 or name == next(iter(self.space.grids)):
            raise InputError(f'[types] "{name}" needs two or more values, and cannot come first in [states].')
        if not any(name in names(utility) for utility in self.utilities.values()):
            raise InputError(f'[types]: no utility uses "{name}", so the types would all behave alike.')
        if motion is not None:
            states = np.arange(self.space.size)
            level = self.space.level(name, states)
            base = states - self.type_offsets[level]
            means = motion.expect(np.array([level, np.random.default_rng(0).random(len(states))[base]]))
            if max(np.abs(means[0] - level).max(), np.abs(means[1] - means[1][:, base]).max()) > 1e-10:
                raise InputError(
                    f'[types]: the transitions must leave "{name}" as it is, and be the same for every type.'
                )
