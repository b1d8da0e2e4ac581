"""A study's rows as labelled arrays."""

import numpy as np
import pandas as pd
import xarray as xr

AXES = ["process", "size", "estimator"]
# The tree calls these two by the words that ArviZ's users expect.
TREE_NAMES = {"estimator": "method", "quantity": "parameter"}

_BY_FIT = ["converged", "seconds", "cpu_seconds", "log_likelihood", "adjusted_rho_squared"]


def quantities_of(results: pd.DataFrame) -> list[str]:
    return [name.partition(":")[2] for name in results if name.startswith("estimate:")]


def dataset_of(results: pd.DataFrame) -> "xr.Dataset":
    """Over `AXES`, replication and quantity. A run that failed has only `converged` and its times."""
    rows, labels = results.set_index([*AXES, "replication"]), quantities_of(results)
    good = rows["converged"].astype(bool)

    def part(kind: str) -> pd.DataFrame:
        frame = rows.reindex(columns=[f"{kind}:{label}" for label in labels]).astype(float)
        return frame.set_axis(pd.Index(labels, name="quantity"), axis=1).where(good, axis=0)

    truth, low, high = part("truth"), part("low"), part("high")
    by_quantity = {
        "estimate": part("estimate"),
        "truth": truth,
        "error": part("estimate") - part("realised").fillna(truth),
        "std_err": part("std_err"),
        "low": low,
        "high": high,
        "covered": ((low <= truth) & (truth <= high)).astype(float).where(low.notna()),
        "width": high - low,
        "pit": part("pit"),
    }
    by_fit = rows.reindex(columns=_BY_FIT).astype(float).assign(converged=good.astype(float))
    by_fit.loc[~good, ["log_likelihood", "adjusted_rho_squared"]] = np.nan
    # Older rows have one time. Each fit ran on one thread, so it is close to the CPU time.
    by_fit["cpu_seconds"] = by_fit["cpu_seconds"].fillna(by_fit["seconds"])
    order = {axis: list(dict.fromkeys(results[axis])) for axis in AXES}
    data = by_fit.to_xarray().reindex(order).assign_coords(quantity=np.array(labels, dtype=object))
    everywhere = pd.MultiIndex.from_product([data[axis].values for axis in rows.index.names])
    dims = (*rows.index.names, "quantity")
    shape = [data.sizes[axis] for axis in dims]
    return data.assign(
        {name: (dims, x.reindex(everywhere).to_numpy().reshape(shape)) for name, x in by_quantity.items()}
    )


def tree_of(results: pd.DataFrame, dataset: "xr.Dataset") -> "xr.DataTree":
    """The groups `estimates`, `fits` and, if any method sampled, `posterior`."""
    rows = results.set_index([*AXES, "replication"])
    reasons = reasons_of(results).set_axis(rows.index).to_xarray().reindex_like(dataset["converged"])
    groups = {
        "estimates": dataset.drop_vars(_BY_FIT),
        "fits": dataset[_BY_FIT].assign(failure=reasons.fillna("")),
    }
    if any(name.startswith("draws:") for name in rows):
        groups["posterior"] = _posteriors(rows, dataset)
    renamed = {
        name: group.rename({old: new for old, new in TREE_NAMES.items() if old in group.dims})
        for name, group in groups.items()
    }
    return xr.DataTree.from_dict(renamed)


def reasons_of(results: pd.DataFrame) -> pd.Series:
    """Why each run failed: the error that it raised, or else its warnings. It is empty for one that converged."""
    texts = results.reindex(columns=["error", "warnings"]).astype(object).fillna("")
    reasons = (
        texts["error"].where(texts["error"] != "", texts["warnings"]).replace("", "It did not converge.")
    )
    return reasons.where(~results["converged"].astype(bool), "")


def _posteriors(rows: pd.DataFrame, dataset: "xr.Dataset") -> "xr.Dataset":
    """The thinned draws, as one chain. Those of a run that failed are kept, so that it can be looked into."""
    kept = {
        label: rows[f"draws:{label}"].dropna()
        for label in dataset["quantity"].values
        if f"draws:{label}" in rows
    }
    longest = max(len(draws) for column in kept.values() for draws in column)
    methods = {method for column in kept.values() for method in column.index.unique("estimator")}
    like = dataset["estimate"].sel(estimator=[x for x in dataset["estimator"].values if x in methods])
    values = np.full((*like.shape, 1, longest), np.nan)
    for label, column in kept.items():
        for keys, draws in column.items():
            place = [
                like.indexes[axis].get_loc(key) for axis, key in zip(like.dims, (*keys, label), strict=True)
            ]
            values[(*place, 0, slice(len(draws)))] = draws
    coords = {**like.coords, "chain": [0], "draw": np.arange(longest)}
    return xr.Dataset({"draws": ((*like.dims, "chain", "draw"), values)}, coords)
