"""Everything that decides a likelihood's graph, and none of the numbers that are fed to it."""

from dataclasses import dataclass

from choicezoo.data.expressions.tree import Expression, Name, Number, names
from choicezoo.models.kernels.links import LOGIT, PROBIT
from choicezoo.models.kernels.tape import LINEAR, NO_INNER, ON_TAPE
from choicezoo.models.likelihood.program import NotOnTapeError, Program, Translator
from choicezoo.models.likelihood.rule import Plan
from choicezoo.models.likelihood.setup import Setup
from choicezoo.models.specification.distributions import LEVELS, Normal
from choicezoo.models.specification.tastes import LOG_WEIGHT, WEIGHT_DRAW


@dataclass(frozen=True)
class Structure:
    """Fits with equal structures share one compiled function.

    With a `program`, the graph computes `lifted` and `loadings` and calls the fused Op. Without one, it is
    the plain graph of `utilities`.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    definitions: tuple[tuple[str, Expression], ...]
    plan: Plan
    link: int
    program: Program | None = None
    lifted: tuple[Expression, ...] = ()
    loadings: tuple[tuple[Expression | None, ...], ...] = ()  # (inner term, inner dimension)
    utilities: tuple[Expression, ...] = ()


def structure_of(setup: Setup, plan: Plan, plain: bool = False) -> Structure:
    model, tastes = setup.model, setup.model.tastes
    common = tuple(parameter.name for parameter in model.parameters), tuple(setup.columns)
    link = PROBIT if model.kind == "probit" else LOGIT
    if setup.terms is not None and not plain:
        linear = linear_terms(setup) if plan.inner else ()
        definitions = tastes.definitions(LEVELS[:-1] if linear else LEVELS, plan.centred)
        loadings = tuple(
            tuple(tastes.loading(name, "intra", d) for d in range(len(plan.inner))) for name in linear
        )
        inner = LINEAR if linear else ON_TAPE if plan.inner else NO_INNER
        translator = Translator(definitions, plan.outer, plan.inner)
        weight = Name(LOG_WEIGHT) if WEIGHT_DRAW in plan.outer else None
        try:
            program = translator.program(setup.terms, (), weight, (inner, int(plan.fresh), link))
        except NotOnTapeError:
            return structure_of(setup, plan, plain=True)
        lifted = tuple(translator.parameters) or (Number(0.0),)
        return Structure(*common, tuple(definitions.items()), plan, link, program, lifted, loadings)
    definitions = tastes.definitions(LEVELS, plan.centred)
    utilities = tuple(group.utility for group in setup.groups)
    return Structure(*common, tuple(definitions.items()), plan, link, utilities=utilities)


def linear_terms(setup: Setup) -> tuple[str, ...]:
    """The intra coefficients in the order of their terms, if all are normal and only multiply data."""
    intra = setup.model.tastes.varying("intra")
    terms = [term for term in setup.terms or () if any(name in intra for name in names(term))]
    bare = tuple(term.value for term in terms if isinstance(term, Name))
    normal = all(isinstance(setup.model.coefficients[name], Normal) for name in intra)
    return bare if normal and len(bare) == len(terms) else ()
