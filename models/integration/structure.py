"""Everything that decides a likelihood's graph, and none of the numbers that are fed to it."""

from dataclasses import dataclass, replace

from choicezoo.data.expressions.tree import Expression, Name, Number, names
from choicezoo.models.integration.program import NotOnTapeError, Program, Translator
from choicezoo.models.integration.rule import Plan
from choicezoo.models.kernels.links import LOGIT, NESTED, PROBIT
from choicezoo.models.kernels.tape import LINEAR, NO_INNER, ON_TAPE
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.nests import scales
from choicezoo.models.tastes.coefficients import LOG_WEIGHT, WEIGHT_DRAW
from choicezoo.models.tastes.distributions import LEVELS, Normal

type Loadings = tuple[tuple[Expression | None, ...], ...]


@dataclass(frozen=True)
class Structure:
    """Fits with equal structures share one compiled function.

    With a `program`, the graph computes `lifted` and `loadings` and calls the fused Op. Without one, it is
    the plain graph of `utilities`, or the exact probit of the means in `lifted`.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    aliases: tuple[tuple[tuple[str, str], ...], ...]
    log_odds: tuple[Expression, ...]
    plan: Plan
    link: int
    scales: tuple[Expression, ...]
    definitions: tuple[tuple[str, Expression], ...] = ()
    program: Program | None = None
    lifted: tuple[Expression, ...] = ()
    loadings: Loadings = ()  # (term, dimension)
    utilities: tuple[Expression, ...] = ()
    density_only: bool = False  # the parameters change each draw's weight, and not its utilities


def structure_of(setup: Setup, plan: Plan, plain: bool = False) -> Structure:
    model, tastes, classes = setup.model, setup.model.tastes, setup.model.latent_classes
    link = PROBIT if model.kind == "probit" else NESTED if model.nests else LOGIT
    parameters = tuple(parameter.name for parameter in model.parameters)
    base = Structure(
        parameters, tuple(setup.columns), classes.aliases, classes.log_odds, plan, link, scales(model.nests)
    )
    if plan.exact:
        means, terms = tuple(tastes.definitions(levels=()).items()), setup.terms or ()
        return replace(base, definitions=means, lifted=terms, loadings=_every_loading(setup))
    if setup.terms is not None and not plain:
        linear = linear_terms(setup) if plan.inner else ()
        definitions = tastes.definitions(LEVELS[:-1] if linear else LEVELS, plan.centred)
        loadings = tuple(
            tuple(tastes.loading(name, "intra", d) for d in range(len(plan.inner))) for name in linear
        )
        modes = LINEAR if linear else ON_TAPE if plan.inner else NO_INNER, int(plan.fresh), link
        translator = Translator(definitions, plan.lanes, plan.inner)
        weight = (
            Name(LOG_WEIGHT) if WEIGHT_DRAW in plan.lanes else Name(plan.lanes[-1]) if plan.middle else None
        )
        try:
            program = translator.program(setup.terms, base.scales, weight, modes)
        except NotOnTapeError:
            return structure_of(setup, plan, plain=True)
        lifted = tuple(translator.parameters) or (Number(0.0),)
        return replace(
            base,
            definitions=tuple(definitions.items()),
            program=program,
            density_only=bool(plan.centred)
            and not (
                plan.inner
                or plan.middle
                or any(map(translator.uses_parameters, (*setup.terms, *base.scales)))
            ),
            lifted=lifted,
            loadings=loadings,
        )
    utilities = tuple(group.utility for group in setup.groups)
    return replace(
        base, definitions=tuple(tastes.definitions(LEVELS, plan.centred).items()), utilities=utilities
    )


def fused(setup: Setup) -> bool:
    """Whether the model takes the fast path."""
    return structure_of(setup, Plan(outer=setup.model.tastes.all_draws)).program is not None


def linear_terms(setup: Setup, levels: tuple[str, ...] = ("intra",)) -> tuple[str, ...]:
    """The coefficients that vary at `levels`, in the order of their terms, if all are normal and only multiply data."""
    coefficients = setup.model.tastes.coefficients
    varying = [name for name, coefficient in coefficients.items() if set(coefficient.levels) & set(levels)]
    terms = [term for term in setup.terms or () if any(name in varying for name in names(term))]
    bare = tuple(term.value for term in terms if isinstance(term, Name))
    normal = all(isinstance(coefficients[name], Normal) for name in varying)
    return bare if normal and len(bare) == len(terms) else ()


def _every_loading(setup: Setup) -> Loadings:
    tastes = setup.model.tastes
    draws = [(level, index) for level in LEVELS for index in range(len(tastes.varying(level)))]

    def row(term: Expression) -> tuple[Expression | None, ...]:
        name = term.value if isinstance(term, Name) else ""
        return tuple(
            tastes.loading(name, level, i) if name in tastes.varying(level) else None for level, i in draws
        )

    return tuple(map(row, setup.terms or ()))
