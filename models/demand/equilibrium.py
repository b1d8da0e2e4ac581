"""The prices at which no firm gains from a small change in its own."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Bools, Floats
from choicezoo.models.demand.inversion import solved
from choicezoo.models.demand.pricing import Pricing
from choicezoo.models.demand.sums import distinct_rows

TOLERANCE = 1e-11  # in each first-order condition, over its product's share
_STEPS = 2000
_PLAIN_STEPS = 2  # before the first of Newton's, and after one that failed
_LONGEST_STEP = 0.5  # of Newton's method, in units of the market's largest margin
_LEAST_SHARE = 1e-250


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`prices` and `shares` are (market, product), and NaN in a market where none was found."""

    prices: Floats
    shares: Floats


def find_equilibrium(start: Pricing, costs: Floats) -> Equilibrium:
    """Search from the prices of `start`, with `costs` as (market, product).

    Newton's method can end at a saddle of some firm's profit. There the search is made again without it.
    """
    found = _search(start, costs, _PLAIN_STEPS)
    moved = np.abs(found.prices - start.prices).max(axis=1) > 0
    there = start.at(found.prices)
    if (saddles := np.flatnonzero(moved & ~is_maximum(there, found.prices - costs))).size:
        again = _search(start.at(start.prices, saddles), costs[saddles], _STEPS)
        reached = ~np.isnan(again.prices[:, 0])
        found.prices[saddles[reached]], found.shares[saddles[reached]] = (
            again.prices[reached],
            again.shares[reached],
        )
    return found


def _search(start: Pricing, costs: Floats, plain_steps: int) -> Equilibrium:
    """Morrow and Skerlos's (2011) iteration moves each price the way that its owner gains, but converges slowly.

    After `plain_steps` of it, Newton's step replaces it wherever that goes the same way and narrows the gaps.
    """
    found = Equilibrium(np.full(costs.shape, np.nan), np.full(costs.shape, np.nan))
    active, here = np.arange(len(costs)), start
    # For each market: the plain steps still to take, the last point that was accepted, its plain step and its gap.
    waiting, leapt = np.full(len(costs), plain_steps), np.zeros(len(costs), dtype=bool)
    last, last_step, last_gap = here.prices, np.full(costs.shape, np.nan), np.full(len(costs), np.inf)
    for _ in range(_STEPS):
        margins, shares = here.prices - costs[active], here.choices.shares
        conditions = here.conditions(margins)
        gaps = conditions / np.where(shares > _LEAST_SHARE, shares, np.nan)
        gap, step = np.linalg.norm(gaps, axis=1), -conditions / here.direct
        done = np.abs(gaps).max(axis=1) <= TOLERANCE * _rounding(here, margins)
        found.prices[active[done]], found.shares[active[done]] = here.prices[done], shares[done]

        # After a failed leap, take the plain step instead. After a plain step out of range, take half of it.
        lost = ~np.isfinite(gap + step.sum(axis=1))
        back = lost | (leapt & ~(gap < last_gap))
        last_step = np.where(back[:, None], last_step * np.where(leapt, 1, 0.5)[:, None], step)
        last, last_gap = np.where(back[:, None], last, here.prices), np.where(back, last_gap, gap)
        waiting = np.where(back, plain_steps, waiting - 1)
        going = ~done & (np.abs(last_step).max(axis=1) > 1e-16 * np.abs(last).max(axis=1))
        if not going.any():
            break
        prices, leapt = last + last_step, going & (waiting < 0)
        if leapt.any():
            leap = _newton_step(here, margins, gaps)
            leapt &= (leap * step * shares).sum(axis=1) > 0
            prices[leapt] = (last + leap)[leapt]
        here = here.at(prices, None if going.all() else np.flatnonzero(going))
        state = active, waiting, leapt, last, last_step, last_gap
        active, waiting, leapt, last, last_step, last_gap = (x[going] for x in state)
    return found


def is_maximum(pricing: Pricing, margins: Floats) -> Bools:
    """For each market, whether every firm's profit is concave in its own prices.

    Prices are set together if they weigh the products' profits alike.
    """
    setter, slopes = distinct_rows(pricing.ownership)[1], pricing.by_prices(margins)
    together = setter[:, :, None] == setter[:, None]
    size = np.sqrt(np.abs(np.einsum("mjj->mj", slopes)))
    hessians = together * (slopes + slopes.swapaxes(1, 2)) / (size[:, :, None] * size[:, None])
    hessians = np.where(np.isfinite(hessians), hessians, 0.0)
    try:
        np.linalg.cholesky(-hessians)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigvalsh(hessians)[:, -1] < 0)
    return np.ones(len(margins), dtype=bool)


def _newton_step(here: Pricing, margins: Floats, gaps: Floats) -> Floats:
    """For the conditions over the shares. The conditions themselves also vanish at infinite prices."""
    slopes = (here.by_prices(margins) - gaps[:, :, None] * here.derivatives) / here.choices.shares[:, :, None]
    leap = -solved(slopes, gaps[:, :, None])[:, :, 0]
    reach = _LONGEST_STEP * np.abs(margins).max(axis=1, keepdims=True)
    return np.asarray(leap * np.minimum(1, reach / np.abs(leap).max(axis=1, keepdims=True)))


def _rounding(here: Pricing, margins: Floats) -> Floats:
    """How many times the tolerance rounding can leave, when margins are small beside prices or rho is near 1."""
    elasticities = np.abs(here.direct / here.choices.shares) * (np.abs(here.prices) + np.abs(margins))
    return np.asarray(np.clip(elasticities.max(axis=1) / 100, 1, 1e4))
