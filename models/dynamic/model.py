"""The dynamic logit: a forward-looking agent with finite states and extreme value shocks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Ints
from choicezoo.data.choices.layout import key_of
from choicezoo.data.errors import InputError, listing, one_of, real_number
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.panels.panel import PanelColumns
from choicezoo.models.dynamic.bellman import Problem
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.payoffs import Payoffs
from choicezoo.models.dynamic.scenario import Scenario, allowed_discount
from choicezoo.models.dynamic.solution import Solution
from choicezoo.models.dynamic.states import MAX_CELLS, Grid, StateSpace, as_horizon, as_states
from choicezoo.models.dynamic.transitions.by_variable import (
    AnyTransition,
    ByVariable,
    as_transition,
    changed_transition,
)
from choicezoo.models.dynamic.transitions.factors import Product
from choicezoo.models.dynamic.transitions.laws import Law, Variable
from choicezoo.models.dynamic.transitions.motion import Motions
from choicezoo.models.keys import (
    ExpressionTable,
    Model,
    OrTable,
    as_table,
    as_text,
    by_parameter,
    from_keys,
    name_list,
    numbers_by_parameter,
)
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.distributions import Coefficient, Fixed, as_coefficients
from choicezoo.models.tastes.priors import PriorLike, as_prior_text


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

    Parameters
    ----------
    utility : mapping
        Each choice's payoff: an expression of coefficients, state variables and the period.
    coefficients : mapping
        "fixed" for each coefficient.
    columns : mapping
        The columns `unit`, `period` and `choice`, and as they apply `state`, `weight` and `cluster`.
    states : int or mapping
        The number of states, or the values of each state variable.
    transition : mapping or "frequencies"
        A law for each state variable that moves, a renewal problem's steps, or a matrix for each choice.
    discount : float or "estimate"
        The discount factor.
    horizon : int or pair of int, optional
        The number of periods, or the first and the last, such as two ages. By default it is infinite.
    terminal : label or list of labels, optional
        The choices after which nothing follows.
    available : mapping, optional
        For some choices, a condition on the state and the period.
    types : mapping, optional
        The `variable` that the data do not show, and the columns (`shifts`) that its probabilities depend on.
    keep : str, optional
        A condition on the table's rows.
    start, hold, priors : mapping, optional
        For some parameters: a value to start from, a value to stay at, or a prior such as "Normal(0, 2)".

    Examples
    --------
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

    utility: ExpressionTable
    coefficients: Mapping[str, OrTable[Coefficient]]
    columns: OrTable[PanelColumns]
    _: KW_ONLY
    states: int | Mapping[str, Grid]
    transition: OrTable[AnyTransition]
    discount: float | str
    horizon: int | tuple[int, int] | None = None
    terminal: OrTable[Sequence[str]] = ()
    available: ExpressionTable = field(default_factory=dict)
    types: OrTable[Types] | None = None
    keep: str | None = None
    start: Mapping[str, float] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, PriorLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._put("columns", from_keys(PanelColumns, self.columns, "[columns]"))
        self._put("coefficients", as_coefficients(self.coefficients))
        for key in ("utility", "available"):
            entries = as_table(f"[{key}]", getattr(self, key)).items()
            self._put(key, {label: as_text(key_of(key, label), text) for label, text in entries})
        ending = [self.terminal] if isinstance(self.terminal, int | float) else self.terminal
        self._put("terminal", name_list("terminal", ending, numbers=True))
        self._put("states", as_states(self.states))
        if self.horizon is not None:
            self._put("horizon", as_horizon(self.horizon))
        self._put("transition", as_transition(self.transition, self.space))
        if self.types is not None:
            self._put("types", from_keys(Types, self.types, "[types]"))
        self._put_expression("keep")
        if self.discount != "estimate":
            if isinstance(self.discount, str):
                raise InputError(f'discount must be a number, or "estimate", not "{self.discount}".')
            self._put(
                "discount", allowed_discount(real_number("discount", self.discount), self.space, "discount")
            )
        self._check_names()
        self._check_types()
        for key in ("start", "hold"):
            self._put(key, numbers_by_parameter(f"[{key}]", getattr(self, key), self.parameters))
            allowed_discount(getattr(self, key).get("discount", 0.0), self.space, f"[{key}] discount")
        priors = by_parameter("[priors]", self.priors, self.parameters)
        self._put("priors", {name: as_prior_text(x, f"[priors] {name}") for name, x in priors.items()})
        if both := [name for name in self.priors if name in self.hold]:
            raise InputError(f"{listing(both)} cannot be in both [hold] and [priors]. Remove it from one.")

    def parameter(self, name: str) -> Parameter:
        """One of `parameters`, with the range that truncates its prior."""
        limits = (0.0, 1.0 if self.space.horizon is None else 2.0) if name == "discount" else None
        return Parameter(name, "location", limits=limits)

    def solve(
        self,
        parameters: Mapping[str, float] | pd.Series | None = None,
        *,
        utility: ExpressionTable | None = None,
        transition: Mapping[str, object] | None = None,
        available: ExpressionTable | None = None,
    ) -> Solution:
        """Find the optimal behaviour at given parameters.

        Parameters
        ----------
        parameters : mapping, optional
            A value for each parameter, by name. [start] and [hold] supply the rest.
        utility, available : mapping, optional
            Other expressions for some choices.
        transition : mapping, optional
            Another law of motion, or the keys that change: a renewal problem's `probabilities`, or for some state
            variables a law or some of its keys. It must supply whatever the model leaves to be estimated.

        Returns
        -------
        Solution
            Its choice probabilities and values, from which follow demand and simulated panels.

        Examples
        --------
        >>> solved = model.solve({"wear": 0.1, "price": 4}, transition={"probabilities": [0.4, 0.6]})
        """
        given = {} if parameters is None else parameters
        return self.scenario(utility, transition, available).solved(given)

    def scenario(self, utility: object, transition: object, available: object) -> Scenario:
        """The model with these changes, as `solve` takes them, ready to be solved at any parameters."""
        law = (
            self.transition
            if transition is None
            else changed_transition(self.transition, transition, self.space)
        )
        if isinstance(law, str) or law.estimated:
            raise InputError(
                "the model's transitions are to be estimated, so it cannot be solved as it is. Solve a fitted result, "
                'or pass them: transition={"probabilities": [...]}, {"matrices": {...}} or {"variable": {...}}.'
            )
        utilities, conditions = dict(self.utilities), dict(self.available)
        for label, text in as_table("utility", {} if utility is None else utility).items():
            where = key_of("utility", one_of("utility", label, self.labels))
            utilities[label] = self.space.parse(as_text(where, text), where, self.coefficients)
        for label, text in as_table("available", {} if available is None else available).items():
            conditions[label] = as_text(key_of("available", label), text)
        menu = Menu.of(self.space, self.labels, self.columns.choice, self.terminal, conditions)
        product = self.product if transition is None and available is None else law.product(menu)
        known = {"discount": self.discount, **self.start, **self.hold}
        values = {name: value for name, value in known.items() if not isinstance(value, str)}
        return Scenario(
            self.columns, utilities, law, product, tuple(self.coefficients), self.parameters, values
        )

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.utility)

    @property
    def structural(self) -> tuple[str, ...]:
        """The parameters of the agent's problem."""
        return (*self.coefficients, *(["discount"] if self.discount == "estimate" else []))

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
        first, last = self.horizon if isinstance(self.horizon, tuple) else (1, self.horizon)
        periods = None if last is None else last - first + 1
        if size * (periods or 1) * len(self.utility) > MAX_CELLS:
            raise InputError(f"states times periods times choices is above the limit of {MAX_CELLS:,}.")
        grids = {
            name: np.arange(float(it)) if isinstance(it, int) else np.array(it)
            for name, it in variables.items()
        }
        aliases = {"period": self.columns.period} | ({"state": next(iter(grids))} if numbered else {})
        aliases = {old: new for old, new in aliases.items() if old not in (*grids, *self.coefficients)}
        return StateSpace(grids, self.columns.period, periods, aliases, first)

    @cached_property
    def utilities(self) -> dict[str, Expression]:
        return {
            label: self.space.parse(text, key_of("utility", label), self.coefficients)
            for label, text in self.utility.items()
        }

    @cached_property
    def menu(self) -> Menu:
        return Menu.of(self.space, self.labels, self.columns.choice, self.terminal, self.available)

    @cached_property
    def product(self) -> Product:
        """The law of motion, with stand-ins for what is to be estimated. "frequencies" leaves the state as it is."""
        law = ByVariable({}) if isinstance(self.transition, str) else self.transition
        return law.product(self.menu)

    @cached_property
    def type_offsets(self) -> Ints:
        """What each type adds to the number of a state."""
        if self.types is None:
            return np.zeros(1, dtype=np.int64)
        return np.arange(len(self.space.grids[self.types.variable])) * self.space.strides[self.types.variable]

    def problem(self, motions: Motions, known: Mapping[str, float]) -> Problem:
        """The agent's problem, as a function of the structural parameters that are not `known`."""
        free = [name for name in self.structural if name not in known]
        values = {name: known[name] for name in self.coefficients if name in known}
        discount = known.get("discount") if isinstance(self.discount, str) else self.discount
        return Problem(self.menu, Payoffs(self.utilities, self.space, free, values), motions, discount)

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
        in_expressions = ["discount", self.columns.period, *self.space.grids, *self.coefficients]
        for group in (columns, in_expressions):
            if repeated := [name for name in group if group.count(name) > 1]:
                raise InputError(f'the name "{repeated[0]}" has two uses in the model. Rename one of them.')
        used = {name for utility in self.utilities.values() for name in names(utility)}
        if unused := [name for name in self.coefficients if name not in used]:
            raise InputError(f"[coefficients]: no utility uses {listing(unused)}. Use it or remove it.")

    def _check_types(self) -> None:
        product = self.product
        if self.types is None:
            return
        name = one_of("[types] variable", self.types.variable, self.space.grids)
        if len(self.type_offsets) < 2 or name == next(iter(self.space.grids)):
            raise InputError(f'[types] "{name}" needs two or more values, and cannot come first in [states].')
        states = np.arange(self.space.size)
        level = self.space.level(name, states)
        base = states - self.type_offsets[level]
        if (self.menu.available != self.menu.available[:, :, base]).any():
            raise InputError(f'[available] cannot use "{name}", which the data do not show. Use the utility.')
        laws = self.transition.laws if isinstance(self.transition, ByVariable) else {}
        matters = any(name in names(utility) for utility in self.utilities.values())
        matters |= any(name in law.uses(Variable(self.menu, moved)) for moved, law in laws.items())
        changes = laws.get(name, Law()) != Law()
        for motion in product.motions().distinct:
            probes = np.array([level, np.random.default_rng(0).random(len(states))[base]])
            types, others = motion.expect(probes)[:, ~self.menu.terminal]
            changes |= bool(np.abs(types - level).max() > 1e-10)
            matters |= bool(np.abs(others - others[:, base]).max() > 1e-10)
        if changes:
            raise InputError(f'[types]: the transitions must leave "{name}" as it is.')
        if not matters:
            raise InputError(
                f'[types]: no utility uses "{name}", nor any transition, so the types would all behave alike.'
            )
