"""What a demand model says, before it meets any table."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

from choicezoo.data.choices.layout import Columns
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.markets.products import MarketColumns
from choicezoo.models.demand.keys import AgentColumns, as_demographics
from choicezoo.models.keys import Model, as_text, from_keys, name_list, numbers_by_parameter
from choicezoo.models.specification.mixed import MixedLogit
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.distributions import as_coefficients


@dataclass(frozen=True)
class DemandSpecification(Model):
    """The checked keys of a demand model, and its parameters. `Demand` adds what is computed from them."""

    kind = "demand"

    utility: str
    coefficients: Mapping[str, Any]
    columns: Any
    _: KW_ONLY
    endogenous: Sequence[str] = ()
    instruments: Sequence[str] = ()
    absorb: Sequence[str] = ()
    agents: Any = None
    demographics: Mapping[str, Any] = field(default_factory=dict)
    awareness: str | None = None
    reference: Mapping[str, Any] = field(default_factory=dict)
    keep: str | None = None
    correlation: Mapping[str, Sequence[str]] = field(default_factory=dict)
    start: Mapping[str, Any] = field(default_factory=dict)
    hold: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._put("utility", as_text("utility", self.utility))
        self._put("columns", from_keys(MarketColumns, self.columns, "[columns] of a demand model"))
        self._put("demographics", as_demographics(self.demographics))
        for key in ("endogenous", "instruments", "absorb"):
            self._put(key, name_list(key, getattr(self, key)))
        for key in ("awareness", "keep"):
            self._put_expression(key)
        if self.agents is not None:
            self._put("agents", from_keys(AgentColumns, self.agents, "[agents]"))
        for name, coefficient in as_coefficients(self.coefficients).items():
            if coefficient.shorthand:
                raise InputError(
                    f"[coefficients] {name}: a demand model has no dummy, effects or constants. Use absorb, or "
                    "write a term for each level, as in b_red*(colour == 'red')."
                )
        for key in ("coefficients", "correlation", "start", "hold"):
            self._put(key, getattr(self.individual, key))
        known = [parameter.name for parameter in self.parameters]
        self._put("reference", numbers_by_parameter("[reference]", self.reference, known))
        self._check_tastes()
        self._check_reference()

    @cached_property
    def indices(self) -> dict[str, Expression]:
        """The utility and, if there is one, the awareness, by key."""
        texts = {"utility": self.utility, "awareness": self.awareness}
        return {key: parse(text, key) for key, text in texts.items() if text is not None}

    @cached_property
    def individual(self) -> MixedLogit:
        """A model of one consumer with the same coefficients, which names and checks the parameters."""
        return MixedLogit(
            " + ".join(f"({getattr(self, key)}\n)" for key in self.indices),
            self.coefficients,
            Columns(choice="choice", task="market", alternative="product"),
            correlation=self.correlation,
            start=self.start,
            hold=self.hold,
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.individual.parameters

    def _check_tastes(self) -> None:
        for name, coefficient in self.coefficients.items():
            if set(coefficient.levels) - {"inter"}:
                raise InputError(
                    f"[coefficients] {name}: market shares hold no repeated choices, so a coefficient can vary "
                    "only over consumers. Remove intra and occasion."
                )
        random, given = self.individual.tastes.varying("inter"), self.agents.draws if self.agents else {}
        for name in given:
            if name not in random:
                raise InputError(
                    f'[agents] draws: "{name}" is no random coefficient. {suggestion(name, random)}'
                )
        if given and (missing := [name for name in random if name not in given]):
            raise InputError(
                f"[agents] draws has no column for {listing(missing)}. Give one for every random coefficient, "
                "or remove draws to have them all simulated."
            )

    def _check_reference(self) -> None:
        aware = names(self.indices["awareness"]) if self.awareness else ()
        for parameter in self.parameters:
            if parameter.name in self.reference and parameter.coefficient not in aware:
                raise InputError(
                    f"[reference] holds the values under which choice sets are drawn, and {parameter.name} is "
                    "not a parameter of awareness. Remove it."
                )
        self.individual.check_ranges(self.reference, "[reference]")
