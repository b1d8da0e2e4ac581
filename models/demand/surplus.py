"""Consumer surplus in a block of markets: the area under the demand for all products, as all prices rise together."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.models.demand.pricing import Pricing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_GROWTH = 1.5  # of each panel's end over its start
_PANELS = 120
_NEGLIGIBLE = 1e-10


def consumer_surplus(pricing: Pricing) -> Floats:
    """Each market's surplus in the units of price, or NaN if some consumer would buy at any price."""
    choices, slopes = pricing.choices, pricing.price_coefficients
    if pricing.price.linear and (slopes == slopes[:, :1]).all():
        # The area is then each consumer's log-sum over her price coefficient.
        each = np.where(slopes[:, 0] < 0, choices.log_sums / -slopes[:, 0], np.nan)
        return np.asarray((choices.weights * each).sum(axis=1))
    return _area(pricing)


def _area(pricing: Pricing) -> Floats:
    """Gauss-Legendre panels that widen until nobody buys. What consumers know of stays as it is."""
    demand, choices = pricing.demand, pricing.choices
    # The rise that moves a typical buyer's utility by 1.
    unit = np.abs(choices.shares.sum(axis=1) / (choices.parts * pricing.price_coefficients).sum(axis=(1, 2)))

    def bought(rise: float) -> Floats:
        data = pricing.price.data(demand.block.products, pricing.prices + rise * unit[:, None], 0)
        there = demand.choices(pricing.xi, {**pricing.data, "utility": data["utility"]})
        return np.asarray((choices.weights * there.probabilities.sum(axis=1)).sum(axis=1))

    total, start, end = np.zeros(len(unit)), 0.0, 0.5
    panels = [total, total]
    for _ in range(_PANELS):
        half = (end - start) / 2
        panels.append(half * _WEIGHTS @ np.array([bought(start + half * (1 + node)) for node in _NODES]))
        total, start, end = total + panels[-1], end, end * _GROWTH
        if not (np.abs(panels[-1]) > _NEGLIGIBLE * total).any():
            return np.asarray(total * unit)
    # Demand that falls as a power of price leaves a geometric series, which may diverge.
    ratio = np.nan_to_num(panels[-1] / panels[-2])
    return np.asarray(np.where(ratio < 1 - 1e-9, (total + panels[-1] * ratio / (1 - ratio)) * unit, np.nan))
