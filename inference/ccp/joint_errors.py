"""The joint error of the payoffs and the estimated transitions, in the form that a result keeps for counterfactuals."""

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats, Ints
from choicezoo.inference.ccp.setup import Setup
from choicezoo.inference.optimisation.covariance import too_few

# The error of up to this many parameters of the transitions is kept exactly.
_MOST_EXACT = 200
# That of more is kept along random directions: the most, or fewer if those would take over so many numbers.
_LEAST_DIRECTIONS, _MOST_DIRECTIONS, _MOST_NUMBERS = 40, 200, 400_000
_BATCH = 10


def error_rows(setup: Setup, influence: Floats, extra: Floats | None) -> Floats:
    """Rows over the free parameters and the transitions', whose outer products add up to their robust covariance.

    `influence` is as in `Estimate`, and `extra` is a further covariance of its columns. With too few clusters for
    a robust covariance, the rows of `influence` are taken as independent.
    """
    panel, transitions = setup.sample.panel, setup.transitions
    units = panel.unit if setup.model.types is None else np.arange(len(panel.weights))
    groups = panel.clusters[units]
    of_row = panel.clusters[panel.unit]
    if too_few(groups, influence.shape[1]):
        groups = np.arange(len(units))
        of_row = groups if setup.model.types is None else panel.unit
    own = _summing(groups) @ np.nan_to_num(influence)
    first = [] if transitions.by_type else [*transitions.estimated.values()]
    totals = [_summing(of_row) @ it.hits for it in first]
    count = sum(len(it.point) for it in first)

    def projected(weights: Floats) -> Floats:
        """(direction, group) weights times the groups' effects on the transitions."""
        parts = [(it.effects.T @ (total.T @ weights.T)).T for it, total in zip(first, totals, strict=True)]
        return np.hstack([np.empty((len(weights), 0)), *parts])

    # The part of the transitions' error that moves with the payoffs', and then the rest.
    basis, triangle = np.linalg.qr(own)
    related = projected(basis.T)
    if count <= _MOST_EXACT:
        effects = [sparse.csr_array(total @ it.effects) for it, total in zip(first, totals, strict=True)]
        whole = sparse.hstack([sparse.csr_array((len(own), 0)), *effects], format="csr")
        rest = _root((whole.T @ whole).toarray() - related.T @ related)
    else:
        random = np.random.default_rng([0, 11])  # not a stream that a simulated panel can have come from
        batches = int(np.clip(_MOST_NUMBERS // count, _LEAST_DIRECTIONS, _MOST_DIRECTIONS)) // _BATCH
        signs = (np.where(random.random((_BATCH, len(own))) < 0.5, -1.0, 1.0) for _ in range(batches))
        rest = np.vstack([projected(it) - it @ basis @ related for it in signs]) / np.sqrt(batches * _BATCH)
    rows = [np.hstack([triangle, related]), np.hstack([np.zeros((len(rest), own.shape[1])), rest])]
    if extra is not None and extra.any():
        rows.append(np.hstack([_root(np.nan_to_num(extra)), np.zeros((len(extra), count))]))
    return np.vstack(rows)


def stored_errors(kind: str, parameters: Floats, numbers: dict[str, Floats]) -> dict[str, object]:
    """`parameters` is (row, reported parameter), and `numbers` has (row, number) for each estimated factor."""
    places = {name: np.flatnonzero(rows.any(axis=0)) for name, rows in numbers.items()}
    factors = {
        name: {"places": places[name], "rows": rows[:, places[name]]} for name, rows in numbers.items()
    }
    return {"kind": kind, "parameters": parameters, "transition": factors}


def _root(covariance: Floats) -> Floats:
    """Rows whose outer products add up to a covariance."""
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    sizes, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((vectors * np.sqrt(sizes.clip(0))).T * scale)


def _summing(groups: Ints) -> sparse.csr_array:
    """The sparse matrix that adds up rows by group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
