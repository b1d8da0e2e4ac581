"""Robust covariances that owe nothing to the product's formulas."""

import numpy as np

import choicezoo as cz


def by_reweighting(model, table, of=lambda result: result.estimates, step=1e-4, **options):
    """The infinitesimal jackknife: refit every stage with the weight of each of seven groups nudged."""

    def refit(group, factor):
        nudged = table.assign(w=table["w"] * np.where(table["g"] == group, factor, 1))
        return np.ravel(of(cz.fit(model, nudged, **options)))

    slopes = np.array([(refit(group, 1 + step) - refit(group, 1 - step)) / (2 * step) for group in range(7)])
    return slopes.T @ slopes
