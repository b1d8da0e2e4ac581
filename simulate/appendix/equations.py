"""A model as equations."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from choicezoo.data.errors import listing
from choicezoo.data.expressions.tree import Expression, Name, call, total
from choicezoo.models.files import is_demand, is_dynamic, is_of_individual_answers
from choicezoo.models.keys import Model
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.tastes.coefficients import Tastes, formula, sigma_name
from choicezoo.models.tastes.distributions import LEVELS
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.notation import symbol, terms, word

if TYPE_CHECKING:
    from choicezoo.models.demand.model import Demand
    from choicezoo.models.dynamic.model import DynamicLogit

# Respondent n, occasion o and task t.
_INDICES = {"inter": "n", "occasion": "no", "intra": "nt"}
_NEW_FOR = {"inter": "n for each respondent", "occasion": "no for each occasion", "intra": "nt for each task"}


def add_equations(out: Appendix, model: Model) -> None:
    if is_demand(model):
        _demand(out, model)
    elif is_dynamic(model):
        _dynamic(out, model)
    elif is_of_individual_answers(model):
        _individual(out, model)
    if model.hold:
        out.text(
            "These parameters are held: " + ", ".join(f"{k} = {x:g}" for k, x in model.hold.items()) + "."
        )


def _define(out: Appendix, left: str, right: Expression) -> None:
    out.equation([f"{left} =", *terms(right)])


def _individual(out: Appendix, model: ChoiceModel) -> None:
    out.text(f"{model.title}. A condition in square brackets is 1 where it holds, and otherwise 0.")
    said = set()
    for named in model.named_outcomes:
        words, equations = named.outcome.statement
        if (words, equations) not in said:
            alike = [
                x.name for x in model.named_outcomes if x.name and x.outcome.statement == (words, equations)
            ]
            out.text(f"{', '.join(alike)}, once for each {named.outcome.per}. {words}" if alike else words)
            for equation in equations:
                out.equation([equation])
        said.add((words, equations))
        for key, by_label in model.formulas[named.name].items():
            for label, expression in by_label.items():
                if expression != Name(key):  # a Python function's formulas only name its coefficients
                    below = [word(part) for part in (named.name, label) if part]
                    if label is None and named.outcome.formulas()[key].by_alternative:
                        below.append("j")
                    left = "V" if key == "utility" else word(key)
                    _define(out, left + (f"_{{{', '.join(below)}}}" if below else ""), expression)
    _coefficients(out, model.tastes, _NEW_FOR)
    _classes(out, model)
    _likelihood(out, model)


def _coefficients(out: Appendix, tastes: Tastes, new_for: Mapping[str, str]) -> None:
    varying = {name: c for name, c in tastes.coefficients.items() if c.levels or c.shifts}
    levels = [level for level in LEVELS if tastes.varying(level)]
    if levels:
        indices = "; ".join(new_for[level] for level in levels)
        out.text(f"Each z is a standard normal. Its first index says how often it is drawn: {indices}.")
    elif varying:
        out.text("These coefficients depend on the data.")
    for name, coefficient in varying.items():
        parts: list[Expression] = [Name(tastes.location_name(name))]
        parts += [call("mul", Name(f"{name}.{column}"), Name(column)) for column in coefficient.shifts]
        for level in coefficient.levels:
            z = symbol(f"z_{{{_INDICES[level]},{tastes.varying(level).index(name) + 1}}}")
            parts.append(call("mul", Name(sigma_name(name, level)), formula(coefficient.shape, z=z)))
        _define(out, word(name), formula(coefficient.transform, x=total(*parts)))
    for level in levels:
        if names := tastes.correlated(level):
            out.text(f"The z with the index {_INDICES[level]} are correlated for {', '.join(names)}.")


def _classes(out: Appendix, model: ChoiceModel) -> None:
    if model.classes == 1:
        return
    own = [name for name, coefficient in model.tastes.coefficients.items() if coefficient.by_class]
    out.text(
        f"Each respondent is in one of {model.classes} classes, c. The parameters of {listing(own, len(own))} differ "
        "between them, and have the class in square brackets. A coefficient is 0 in a class that has no parameter "
        "for it. The chance of a class is:"
    )
    out.equation([r"w_c = \frac{\text{share}[c] \exp(M_c)}{\sum_k \text{share}[k] \exp(M_k)}"])
    for group, odds in enumerate(model.membership_formulas, start=1):
        _define(out, f"M_{{{group}}}", odds)


def _likelihood(out: Appendix, model: ChoiceModel) -> None:
    tastes = model.tastes
    means = {level: (rf"E_{{z_{{{_INDICES[level]}}}}}" if tastes.varying(level) else "") for level in LEVELS}
    answers = {
        level: (
            rf"\prod_{{a \in A_{{{_INDICES[level]}}}}} P_a"
            if any(x.level == level for x in model.named_outcomes)
            else ""
        )
        for level in LEVELS
    }
    inner = ""
    if answers["intra"]:
        chance = "P_{nt}" if len(model.named_outcomes) == 1 else rf"\left( {answers['intra']} \right)"
        inner = rf"\prod_t {means['intra']} {chance}"
    if means["occasion"] or answers["occasion"]:
        inner = rf"\prod_o {means['occasion']} \left( {answers['occasion']} {inner} \right)"
    classes = r"\sum_c w_c" if model.classes > 1 else ""
    out.text(
        "Respondent n has the tasks t, and P is the probability or density of an answer that was given. "
        + ("A is a set of answers. " if len(model.named_outcomes) > 1 or not answers["intra"] else "")
        + ("E is the mean over the z that it names. " if any(means.values()) else "")
        + "The log-likelihood is the "
        + ("weighted " if model.columns.weight or getattr(model.choice, "population_shares", None) else "")
        + "sum of the logs of:"
    )
    whole = f"{classes} {answers['inter']} {inner}"
    out.equation([rf"L_n = {means['inter']} \left( {whole} \right)" if means["inter"] else f"L_n = {whole}"])


def _demand(out: Appendix, model: "Demand") -> None:
    error = f"a nested extreme value error, with the nests in {model.columns.nest} and the parameter rho"
    out.text(
        "Consumer n buys the product j of the greatest utility in her market, or the outside good, which has the "
        "error alone. The quality xi is not observed, and epsilon is "
        f"{error if model.columns.nest else 'a standard extreme value error'}. A share is the mean over consumers."
    )
    out.equation(["u_{nj} =", *terms(model.indices["utility"]), r"+ \xi_j + \varepsilon_{nj}"])
    if "awareness" in model.indices:
        out.text(
            "She chooses among the products that she knows, and knows each with the chance 1 / (1 + exp(-a))."
        )
        _define(out, "a_{nj}", model.indices["awareness"])
    _coefficients(out, model.individual.tastes, {"inter": "n for each consumer"})
    _moments(out, "xi", model.endogenous, model.instruments, model.absorb)
    if model.supply is not None and model.cost is not None:
        out.text("Firms set Bertrand prices, at the marginal cost c.")
        out.equation([r"\log c_j =" if model.supply.in_logs else "c_j =", *terms(model.cost), r"+ \omega_j"])
        _moments(out, "omega", (), model.supply.instruments, model.supply.absorb)
    if model.micro:
        out.text(f"The estimates also match the moments of these surveys: {', '.join(model.micro)}.")


def _moments(
    out: Appendix, error: str, endogenous: Iterable[str], instruments: Iterable[str], absorbed: Iterable[str]
) -> None:
    lists = {"Endogenous": endogenous, "Excluded instruments": instruments, "Fixed effects": absorbed}
    given = " ".join(f"{title}: {', '.join(names)}." for title, names in lists.items() if names)
    out.text(
        f"The error {error} is uncorrelated with the exogenous characteristics and any instruments. {given}"
    )


def _dynamic(out: Appendix, model: "DynamicLogit") -> None:
    horizon = "infinite" if model.space.horizon is None else f"{model.space.horizon} periods"
    discount = "estimated" if model.discount == "estimate" else f"{model.discount:.12g}"
    out.text(
        f"In the state s, an agent makes the choice j of the greatest value v plus a standard extreme value shock. "
        f"The horizon is {horizon}, and the discount factor beta is {discount}. The state is "
        f"{', '.join(model.space.grids)}, and the model file below gives its law of motion."
        + (f" Nothing follows the choices {', '.join(model.terminal)}." if model.terminal else "")
        + (f" The type {model.types.variable} is not observed." if model.types else "")
    )
    out.equation(
        [r"v_j(s) = u_j(s)", r"+ \beta \, E \left( \max_k (v_k(s') + \varepsilon_k) \mid s, j \right)"]
    )
    out.equation([r"P(j \mid s) = \frac{\exp v_j(s)}{\sum_k \exp v_k(s)}"])
    for label, payoff in model.utilities.items():
        _define(out, f"u_{{{word(label)}}}", payoff)
