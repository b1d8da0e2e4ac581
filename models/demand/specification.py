"""What a demand model says, before it meets any table."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property

from choicezoo.data.choices.layout import Columns
from choicezoo.data.errors import InputError, listing, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.data.markets.products import MarketColumns
from choicezoo.data.tables.labels import fold
from choicezoo.models.choice_models import MixedLogit
from choicezoo.models.demand.keys import AgentColumns, Demographic, Supply, as_demographics
from choicezoo.models.demand.surveys import Survey, as_surveys
from choicezoo.models.keys import Model, OrTable, as_text, from_keys, name_list, numbers_by_parameter
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.models.tastes.distributions import Coefficient, Fixed, as_coefficients

RHO = "rho"


@dataclass(frozen=True)
class _SignedLogit(MixedLogit):
    """With the user's own draws, which need not be symmetric, a sigma has a sign."""

    def check_ranges(self, values: Mapping[str, float], where: str) -> None:
        sigmas = {parameter.name for parameter in self.parameters if parameter.kind == "sigma"}
        super().check_ranges({name: x for name, x in values.items() if name not in sigmas}, where)


@dataclass(frozen=True)
class DemandSpecification(Model):
    """The checked keys of a demand model, and its parameters. `Demand` adds what is computed from them."""

    kind = "demand"

    utility: str
    coefficients: Mapping[str, OrTable[Coefficient]]
    columns: OrTable[MarketColumns]
    _: KW_ONLY
    endogenous: Sequence[str] = ()
    instruments: Sequence[str] = ()
    absorb: Sequence[str] = ()
    agents: OrTable[AgentColumns] | None = None
    demographics: Mapping[str, OrTable[Demographic]] = field(default_factory=dict)
    awareness: str | None = None
    reference: Mapping[str, OrTable[float]] = field(default_factory=dict)
    keep: str | None = None
    correlation: Mapping[str, Sequence[str]] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    hold: Mapping[str, float] = field(default_factory=dict)
    supply: OrTable[Supply] | None = None
    micro: Mapping[str, OrTable[Survey]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._put("utility", as_text("utility", self.utility))
        self._put("columns", from_keys(MarketColumns, self.columns, "[columns] of a demand model"))
        self._put("coefficients", as_coefficients(self.coefficients))
        self._put("demographics", as_demographics(self.demographics))
        self._put("micro", as_surveys(self.micro))
        for key in ("endogenous", "instruments", "absorb"):
            self._put(key, name_list(key, getattr(self, key)))
        for key in ("awareness", "keep"):
            self._put_expression(key)
        if self.agents is not None:
            self._put("agents", from_keys(AgentColumns, self.agents, "[agents]"))
        if self.supply is not None:
            self._put("supply", from_keys(Supply, self.supply, "[supply]"))
        self._check_parts()
        self._check_supply()
        for key in ("correlation", "start", "hold"):
            self._put(key, getattr(self.individual, key))
        known = [parameter.name for parameter in self.parameters]
        self._put("reference", numbers_by_parameter("[reference]", self.reference, known))
        for key in ("start", "hold"):
            self.check_ranges(getattr(self, key), f"[{key}]")
        self._check_tastes()
        self._check_reference()

    @cached_property
    def indices(self) -> dict[str, Expression]:
        """The utility and, if there is one, the awareness, by key."""
        texts = {"utility": self.utility, "awareness": self.awareness}
        return {key: parse(text, key) for key, text in texts.items() if text is not None}

    @property
    def kept(self) -> Expression | None:
        """The condition in `keep`, if there is one."""
        return None if self.keep is None else parse(self.keep, "keep")

    @cached_property
    def cost(self) -> Expression | None:
        """The expression in [supply], if there is one."""
        return None if self.supply is None else parse(self.supply.text, self.supply.where)

    @cached_property
    def individual(self) -> MixedLogit:
        """A model of one consumer that uses every coefficient, and so names and checks the parameters."""
        texts, coefficients = [getattr(self, key) for key in self.indices], dict(self.coefficients)
        if self.supply is not None:
            texts.append(self.supply.text)
        if self.columns.nest:
            texts.append(RHO)
            coefficients[RHO] = Fixed()
        return (_SignedLogit if self.own_draws else MixedLogit)(
            " + ".join(f"({text}\n)" for text in texts),
            coefficients,
            Columns(choice="choice", task="market", alternative="product"),
            correlation=self.correlation,
            start=self.start,
            hold=self.hold,
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.individual.parameters

    @property
    def own_draws(self) -> bool:
        """Whether the agents table holds the draws of the random coefficients."""
        return bool(self.agents and self.agents.draws)

    @property
    def cost_coefficients(self) -> list[str]:
        """The coefficients that only [supply] uses."""
        in_demand = {name for index in self.indices.values() for name in names(index)}
        return [name for name in self.coefficients if name not in in_demand]

    def check_ranges(self, values: Mapping[str, float], where: str) -> None:
        """Refuse a reported value that its parameter cannot take."""
        self.individual.check_ranges(values, where)
        if self.columns.nest and values.get(RHO, 0) >= 1:
            raise InputError(f"{where} rho must be less than 1, not {values[RHO]}. It is 0 in a plain logit.")

    def _check_parts(self) -> None:
        for name, coefficient in self.coefficients.items():
            if coefficient.shorthand:
                raise InputError(
                    f"[coefficients] {name}: a demand model has no dummy, effects or constants. Use absorb, or "
                    "write a term for each level, as in b_red*(colour == 'red')."
                )
        if self.columns.nest and RHO in self.coefficients:
            raise InputError(
                "[coefficients] rho: with nest in [columns], rho is the nests' parameter, and needs no entry "
                "here. Remove it, or give the coefficient another name."
            )
        others = {"nest in [columns]": self.columns.nest, "[supply]": self.supply, "[micro]": self.micro}
        for key, given in others.items():
            if self.awareness and given:
                raise InputError(f"a model with awareness cannot also have {key}. Remove one of them.")

    def _check_supply(self) -> None:
        if self.supply is None or self.cost is None:
            return
        if missing := [role for role in ("price", "firm") if getattr(self.columns, role) is None]:
            raise InputError(
                f"[supply] needs to know who sets which price. Name {' and '.join(missing)} in [columns]."
            )
        for name in names(self.cost):
            coefficient = self.coefficients.get(name)
            if coefficient is not None and (coefficient.levels or coefficient.shifts):
                raise InputError(
                    f'{self.supply.where}: a cost is the same for every consumer, so "{name}" must be "fixed", '
                    "with no shifts."
                )
            if coefficient is None and fold(name) == fold(str(self.columns.price)):
                raise InputError(
                    f'{self.supply.where}: a cost cannot depend on the price, "{name}". Remove it.'
                )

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
        self.check_ranges(self.reference, "[reference]")
