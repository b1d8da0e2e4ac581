"""What is integrated: for each outcome, the PyTensor graph of one row's log-probability."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from choicezoo.data.expressions.tree import Expression, Scope, names
from choicezoo.models.integration.normal_terms import collapsed, exact_probit
from choicezoo.models.integration.rule import Plan, Rule
from choicezoo.models.specification.bound_outcome import BoundOutcome
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.tastes.classes import Aliases
from choicezoo.models.tastes.coefficients import LOG_WEIGHT, WEIGHT_DRAW
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.models.tensors import TENSOR, Tensor
from choicezoo.models.zoo.outcome import Outcome

# Up to so many alternatives, and numbers in a task, each alternative gets its own code. More are looped over.
_MOST_UNROLLED, _MOST_UNROLLED_NUMBERS = 8, 500


@dataclass(frozen=True)
class Form:
    """All about a bound outcome that shapes its graph.

    Attributes
    ----------
    options
        The most options in a task if they are unrolled, and 0 if they are looped over.
    ragged, has_gaps
        Whether tasks may differ in their number of options, and whether some have no answer.
    """

    outcome: Outcome = field(compare=False)
    identity: Hashable
    level: str
    formulas: tuple[tuple[str, Expression], ...]
    parameters: tuple[tuple[str, Expression], ...]
    row_names: tuple[str, ...]
    option_names: tuple[str, ...]
    options: int
    ragged: bool
    has_gaps: bool
    error_draws: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, model: ChoiceModel, bound: BoundOutcome) -> "Form":
        named, most = bound.named, int(bound.counts.max()) if bound.option_names else 1
        small = most <= _MOST_UNROLLED and most * len(bound.option_names) <= _MOST_UNROLLED_NUMBERS
        options = most if small or named.outcome.unrolled else 0
        own = {p.name: model.own_reported[named.full_name(p.name)] for p in named.outcome.parameters()}
        return cls(
            outcome=named.outcome,
            identity=named.outcome.identity,
            level=bound.level,
            formulas=tuple(bound.formulas.items()),
            parameters=tuple(own.items()),
            row_names=bound.row_names,
            option_names=bound.option_names,
            options=options,
            ragged=bool(bound.option_names) and bool(bound.counts.min() != options),
            has_gaps=bound.has_gaps,
            error_draws=tuple(model.error_draws[named.name].items()),
        )


@dataclass(frozen=True)
class Structure:
    """All that decides a likelihood's graph, and none of its numbers. Equal structures share their kernels.

    Attributes
    ----------
    unit
        The level whose groups the likelihood is a product over.
    aliases, log_odds
        For each latent class. See `Classes`.
    loadings
        Where normal terms are integrated in closed form or by quadrature, each term's column, and its loading on
        each of their normals. `definitions` then leave those terms out.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    plan: Plan
    unit: str
    forms: tuple[Form, ...]
    definitions: tuple[tuple[str, Expression], ...]
    aliases: tuple[Aliases, ...]
    log_odds: tuple[Expression, ...]
    loadings: tuple[tuple[str, tuple[Expression | None, ...]], ...]

    @classmethod
    def of(cls, rule: Rule) -> "Structure":
        setup, plan, model = rule.setup, rule.plan, rule.setup.model
        tastes, apart = model.tastes, LEVELS if plan.exact else ("intra",) if plan.collapsed else ()
        normals = [(level, index) for level in apart for index in range(len(tastes.varying(level)))]

        def loadings(name: str) -> tuple[Expression | None, ...]:
            levels = tastes.coefficients[name].levels
            return tuple(
                tastes.loading(name, level, index) if level in levels else None for level, index in normals
            )

        return cls(
            parameters=tuple(f"@{parameter.name}" for parameter in model.parameters),
            columns=tuple(setup.columns),
            plan=plan,
            unit=rule.unit,
            forms=tuple(Form.of(model, outcome) for outcome in setup.outcomes),
            definitions=tuple(tastes.definitions(set(LEVELS) - set(apart), plan.centred).items()),
            aliases=model.latent_classes.aliases,
            log_odds=model.latent_classes.log_odds,
            loadings=tuple((column, loadings(name)) for name, column in setup.linear_terms(apart).items()),
        )

    @property
    def has_outer_draws(self) -> bool:
        return self.plan.fresh or any(name != WEIGHT_DRAW for name in self.plan.outer)

    @property
    def has_occasions(self) -> bool:
        """Whether a respondent's tasks are grouped by occasion."""
        per_occasion = any(form.level == "occasion" for form in self.forms)
        return self.unit == "inter" and (bool(self.plan.middle) or per_occasion)

    @property
    def lanes(self) -> str:
        """What the lanes run over: the draws if there are any, and otherwise the options, units or tasks."""
        if self.has_outer_draws or self.plan.middle or self.plan.inner:
            return "draws"
        if any(not form.options for form in self.forms):
            return "options"
        return "units" if self.unit == "intra" else "tasks"


@dataclass(frozen=True, eq=False)
class Factor:
    """One outcome's part of the integrand. `by_row` are scalars, and `by_option` are vectors."""

    form: Form
    by_row: list[Tensor]
    by_option: list[Tensor]
    log_probabilities: list[Tensor]  # for each class


@dataclass(frozen=True, eq=False)
class Integrand:
    """`inputs` are scalars, by the names of the parameters, the respondents' columns and the draws."""

    structure: Structure
    inputs: dict[str, Tensor]
    log_weight: Tensor  # of an outer draw
    log_shares: list[Tensor]  # for each class
    factors: list[Factor]

    @cached_property
    def density_only(self) -> bool:
        """Whether the parameters change each outer draw's weight, and not the probability of any task."""
        plan, rows = self.structure.plan, [x for factor in self.factors for x in factor.log_probabilities]
        parameters = {self.inputs[name] for name in self.structure.parameters}
        return (
            bool(plan.centred) and not (plan.inner or plan.middle) and parameters.isdisjoint(ancestors(rows))
        )


@lru_cache(maxsize=256)
def integrand_of(structure: Structure) -> Integrand:
    plan, definitions = structure.plan, dict(structure.definitions)
    given = (*structure.parameters, *structure.columns, *plan.own, *plan.outer, *plan.middle, *plan.inner)
    inputs = {name: pt.dscalar(name) for name in given}

    def meaning(name: str | float) -> Tensor:
        return inputs[name] if isinstance(name, str) else TENSOR["number"](name)

    scopes = [
        Scope(inputs | {alias: meaning(name) for alias, name in aliases}, definitions, TENSOR)
        for aliases in structure.aliases
    ]
    zero, odds = pt.constant(0.0), [scopes[0].evaluate(part) for part in structure.log_odds]
    normaliser = pt.logsumexp(pt.stack(odds)) if odds else zero
    return Integrand(
        structure,
        inputs,
        scopes[0][LOG_WEIGHT] if WEIGHT_DRAW in plan.outer else zero,
        [part - normaliser for part in odds] or [zero],
        [_factor(structure, form, scopes) for form in structure.forms],
    )


def _factor(structure: Structure, form: Form, scopes: list[Scope]) -> Factor:
    by_row = {name: pt.dscalar(name) for name in form.row_names}
    length = None if form.ragged else form.options
    by_option = {name: pt.tensor(name, dtype="float64", shape=(length,)) for name in form.option_names}
    data, log_probabilities = by_row | by_option, []
    for scope in scopes:
        # A rule with no draws, as for start values, puts each error at its median.
        row = data | {name: scope.get(draw, TENSOR["number"](0)) for name, draw in form.error_draws}
        for key, expression in (*form.formulas, *form.parameters):
            values = {name: data[name] if name in data else scope[name] for name in names(expression)}
            row[key] = Scope(values, {}, TENSOR).evaluate(expression)
        log_probabilities.append(_log_probability(structure, form, scope, row))
    return Factor(form, list(by_row.values()), list(by_option.values()), log_probabilities)


def _log_probability(structure: Structure, form: Form, scope: Scope, row: Mapping[str, Tensor]) -> Tensor:
    plan = structure.plan
    if not (plan.exact or plan.collapsed):
        return form.outcome.log_probability(row)
    columns = [column for column, _ in structure.loadings]
    # For each normal, how much it adds to each option's utility.
    spreads = [
        TENSOR["add"](
            *(row[c] * scope.evaluate(part) for c, part in zip(columns, parts, strict=True) if part)
        )
        for parts in zip(*(loadings for _, loadings in structure.loadings), strict=True)
    ]
    if plan.exact:
        return exact_probit(row["utility"], spreads, plan.exact)
    terms = (
        spread * scope[draw]
        for spread, draw in zip(collapsed(spreads, plan.collapsed), plan.inner, strict=False)
    )
    return form.outcome.log_probability({**row, "utility": pt.add(row["utility"], *terms)})
