"""The warnings of a demand fit."""

import numpy as np

from choicezoo.data.arrays import Bools
from choicezoo.data.errors import listing
from choicezoo.inference.demand.objective import Objective, Solution
from choicezoo.models.demand.costs import LEAST_COST
from choicezoo.models.demand.industry import Industry

_FEW_EFFECTIVE = 0.2
_MANY_EFFECTS = 0.1
_RHO_AT_ONE = 0.995


def doubts_about(objective: Objective, solution: Solution, edge: Bools, converged: bool) -> list[str]:
    """`edge` marks the parameters that are at a boundary."""
    markets, moments = objective.simulator.markets, objective.moments
    warnings = [
        f"{name} is at its boundary: the shares show no such separate variation. It has no standard error, and "
        "the others' are those with it held there."
        for name, flag in zip(markets.space.names, edge, strict=True)
        if flag
    ]
    endogenous = [
        *markets.model.endogenous,
        *(["the share within the nest"] if markets.nests is not None else []),
    ]
    if not moments.instrumented and endogenous:
        warnings.append(
            f"Least squares treats {listing(endogenous)} as exogenous, so these estimates are biased."
        )
    if converged and (least := solution.inversion.effective.min()) < _FEW_EFFECTIVE:
        warnings.append(
            f"The importance weights leave only {least:.0%} of one market's draws effective. Move [reference] "
            "nearer to the estimates, or remove it."
        )
    absorbed = max(equation.absorb.levels for equation in moments.equations) / len(solution.xi)
    if absorbed > _MANY_EFFECTS:
        warnings.append(
            f"The absorbed effects use {absorbed:.0%} of the observations, and standard errors have no small-sample "
            f"factor. Unless each effect lies within a cluster, multiply them by about {(1 - absorbed) ** -0.5:.2f}."
        )
    warnings += _about_rho(markets.space.rho(solution.raw), converged)
    if not solution.whole.failed:
        warnings += _about_undefined(objective, solution)
    if converged:
        warnings += _about_costs(objective, solution)
    return list(dict.fromkeys([*warnings, *markets.products.table.notes, *markets.notes]))


def _about_rho(rho: float, converged: bool) -> list[str]:
    if rho < 0:
        return [
            "rho is negative, which no random-utility model gives: products in one nest would be worse substitutes "
            "than those in two. Check the nests and the instruments."
        ]
    if rho > _RHO_AT_ONE and not converged:
        return [
            "rho has run to its limit of 1, where a nest's products are perfect substitutes. That is usual when an "
            "instrument for the share within the nest is correlated with xi. Check the instruments and the nests."
        ]
    return []


def _about_undefined(objective: Objective, solution: Solution) -> list[str]:
    simulator = objective.simulator
    if simulator.markets.indices["utility"].rest is None:
        return []
    undefined = simulator.by_product(
        solution.raw, lambda demand: np.isneginf(demand.index("utility")).mean(axis=2)
    )
    if not undefined.any():
        return []
    return [
        f"The utility is not defined for {undefined.mean():.2%} of the pairs of a consumer and a product, as where "
        "a price is above an income. Those consumers are taken not to buy those products."
    ]


def _about_costs(objective: Objective, solution: Solution) -> list[str]:
    if (supply := objective.errors.supply) is None:
        return []
    simulator, prices, costs = objective.simulator, supply.price.values, solution.whole.costs
    products, xi = simulator.markets.products, objective.whole_xi(solution)
    industry = Industry(
        simulator, supply.price, supply.ownership, solution.raw, xi, prices, products.shares, costs
    )
    floored = supply.function.explained(costs, prices)[1] == 0
    if not floored.any():
        return industry.doubts()
    return [
        *industry.doubts(),
        f"The cost of {products.named(floored)} is under {LEAST_COST:g} of the mean price, and was raised to that "
        "to take its log. The estimates depend on this floor. Use cost in place of log_cost, or a richer demand.",
    ]
