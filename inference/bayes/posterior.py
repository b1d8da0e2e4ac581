"""A posterior as a result: its summary, its diagnostics, and what post-estimation needs of it."""

import json
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike
from choicezoo.data.stored import JsonObject, require_version
from choicezoo.inference.bayes.draws import implied_moments, raw_draws, relabelled
from choicezoo.inference.ccp.bayes.result import dynamic_result
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.msl.diagnose import scale_under_one
from choicezoo.inference.post.result import ChoiceResult
from choicezoo.inference.results.posterior_fields import PosteriorFields
from choicezoo.models.bayes.about import ATTRIBUTE, FORMAT, FORMAT_VERSION
from choicezoo.models.bayes.names import parameter_name, variable_name
from choicezoo.models.bayes.priors import with_priors_used
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.files import is_of_individual_answers, model_from_keys
from choicezoo.models.keys import Model
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space

GOOD_R_HAT, USABLE_R_HAT, LEAST_ESS = 1.01, 1.05, 400


def _frame(dataset: "xr.Dataset", known: Collection[str] = ()) -> pd.DataFrame:
    return pd.DataFrame(
        {
            parameter_name(name, known): values.transpose("chain", "draw").to_numpy().ravel()
            for name, values in dataset.items()
        }
    )


def read_posterior(path: PathLike) -> "xr.DataTree":
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a {FORMAT}, or is damaged ({error}).") from None


def as_result(tree: xr.DataTree) -> ChoiceResult | DynamicResult:
    """Summarise a posterior as a result, with diagnostics and a fit's methods.

    Parameters
    ----------
    tree : DataTree
        From `sample`, or from `pm.sample` on a model that `to_pymc` gave.

    Returns
    -------
    Result
        `estimate` is the posterior mean and `std_err` the posterior sd. The methods take their uncertainty from
        the posterior's draws. `bootstrap`, `cross_validate` and `likelihood_ratio` are for fits alone.

    Examples
    --------
    >>> tree = cz.sample("examples/commute_wtp.toml", "examples/commute.csv", draws=100, chains=2)
    >>> "r_hat" in cz.as_result(tree).summary()
    True
    """
    about: JsonObject = json.loads(_about(tree))
    require_version(about, FORMAT, FORMAT_VERSION, "the DataTree")
    model = model_from_keys(about["model"])
    if isinstance(model, DynamicLogit):
        return dynamic_result(tree, about, model, _shared_fields(tree, about, model, list(model.parameters)))
    assert is_of_individual_answers(model)
    model = with_priors_used(model, about["priors"])
    if about["settings"].get("sampler") == "PyMC":
        model, tree = _from_pymc(model, tree)
        about["priors"] = {name: text for name, text in about["priors"].items() if name not in model.hold}
    space = Space(model)
    fields = _shared_fields(tree, about, model, space.names)
    counts = {
        "n_respondents": about.get("n_respondents") or tree["log_likelihood"].sizes["respondent"],
        "n_tasks": about["n_tasks"],
        "n_parameters": int(space.free.sum()),
    }
    fields["statistics"] = counts | fields["statistics"]
    fields["state"] = {"draws": raw_draws(space, fields["state"]["reported_draws"]), **fields["state"]}
    under_one = [
        p.name for p in space.parameters if p.kind == "free nest" and fields["estimates"][p.name] < 1
    ]
    fields["warnings"] += tuple(map(scale_under_one, under_one))
    derived = None
    if "implied" in tree.children:
        # The cv of a coefficient whose mean is held at 0 is infinite.
        implied = _frame(tree["implied"].to_dataset()).replace([np.inf, -np.inf], np.nan)
        moments = pd.DataFrame({"estimate": implied.mean(), "std_err": implied.std()})
        derived = moments.join(_interval(implied))
    method = about["settings"].get("sampler", "NUTS")
    return ChoiceResult(model=model, title=f"{model.title}, posterior by {method}", derived=derived, **fields)


def _about(tree: "xr.DataTree") -> str | bytes:
    """What the tree says about itself, as JSON. A trace of PyMC's has that among its model's data."""
    if ATTRIBUTE in getattr(tree, "attrs", {}):
        text: str = tree.attrs[ATTRIBUTE]
        return text
    if "posterior" not in getattr(tree, "children", {}):
        return "{}"
    for name, codes in tree["constant_data"].items() if "constant_data" in tree.children else ():
        if name.rstrip("_") == ATTRIBUTE and codes.ndim:
            return bytes(codes.to_numpy().astype(np.uint8).tobytes())
    raise InputError(
        f"the DataTree is not a {FORMAT}. as_result takes one from sample, or the trace of a model from to_pymc. "
        "Summarise any other with ArviZ."
    )


def _from_pymc[M: ChoiceModel](model: M, trace: xr.DataTree) -> tuple[M, xr.DataTree]:
    """The model with what `pm.do` has fixed held, and the trace with the groups that `sample` would give."""
    sampled, constants = trace["posterior"].to_dataset(), trace["constant_data"].to_dataset()
    held = {}
    for name in (p.name for p in model.parameters if p.name not in model.hold):
        values = sampled.get(variable_name(name), constants.get(variable_name(name)))
        if values is None:
            raise InputError(
                f"the trace has no draws of {name}. Leave var_names out of pm.sample, or add it."
            )
        if variable_name(name) not in sampled:
            held[name] = float(values.item())
    if held:
        priors = {name: text for name, text in model.priors.items() if name not in held}
        model = replace(model, hold={**model.hold, **held}, priors=priors)
    space, shape = Space(model), (sampled.sizes["chain"], sampled.sizes["draw"])
    estimated = [name for name in space.names if name not in model.hold]
    frame = _frame(sampled[[variable_name(name) for name in estimated]], space.names).assign(**model.hold)
    reported = frame[space.names].to_numpy()
    raws, reported = relabelled(space, raw_draws(space, reported), reported)

    def dataset(values: Mapping[str, Floats]) -> xr.Dataset:
        return xr.Dataset(
            {variable_name(n): (("chain", "draw"), np.reshape(x, shape)) for n, x in values.items()}
        )

    columns = dict(zip(space.names, reported.T, strict=True))
    groups = {"posterior": dataset({name: columns[name] for name in estimated})}
    if not (model.tastes.columns or model.membership) and (
        implied := implied_moments(space, raws, {}, np.ones(1))
    ):
        groups["implied"] = dataset(implied)
    groups |= {
        name: trace[name].to_dataset()
        for name in ("sample_stats", "log_likelihood")
        if name in trace.children
    }
    return model, xr.DataTree.from_dict(groups)


def _shared_fields(tree: xr.DataTree, about: JsonObject, model: Model, names: list[str]) -> PosteriorFields:
    """The fields of a result that any family's posterior gives. `names` are its parameters, held ones too."""
    posterior = tree["posterior"].to_dataset()
    draws = _frame(posterior, names).assign(**model.hold)[names]
    shape = posterior.sizes["chain"], posterior.sizes["draw"], len(names)
    details = _interval(draws).assign(**_diagnostics(draws.to_numpy().reshape(shape)))
    details.loc[list(model.hold)] = np.nan
    diverging = tree["sample_stats"].get("diverging") if "sample_stats" in tree.children else None
    divergences = 0 if diverging is None else int(diverging.sum())
    decided = [name for name in getattr(model, "implied", ()) if name in names and draws[name].nunique() == 1]
    estimated = details.drop(index=list({*model.hold, *decided}))
    covariance = draws.cov()
    covariance.loc[list(model.hold)] = np.nan
    statistics: dict[str, float] = {"divergences": divergences}
    if "log_likelihood" in tree.children and "choices" in tree["log_likelihood"]:
        totals = tree["log_likelihood"]["choices"].mean(["chain", "draw"])
        statistics = {"mean_log_likelihood": float(totals.sum()), **statistics}
    return {
        "estimates": draws.mean().combine_first(pd.Series(model.hold, dtype=float))[names],
        "covariance": covariance,
        "robust_covariance": covariance * np.nan,
        "converged": bool((estimated["r_hat"] <= USABLE_R_HAT).all()),
        "held": tuple(model.hold),
        "warnings": (*_warnings(estimated, divergences), *about["warnings"]),
        "statistics": statistics,
        "settings": {key: value for key, value in about["settings"].items() if key != "sampling_seconds"},
        "details": details,
        "priors": about["priors"],
        "data_hash": about["data_hash"],
        "state": {"reported_draws": draws.to_numpy()} | {x: about[x] for x in ("versions",) if x in about},
    }


def _diagnostics(draws: Floats) -> dict[str, Floats]:
    """Each parameter's R-hat and effective sample sizes, from draws that are (chain, draw, parameter)."""
    chains, half = draws, draws.shape[1] // 2
    if len(draws) == 1:  # one chain is split in two, so that it has an R-hat too
        chains = draws[0, : 2 * half].reshape(2, half, -1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(all="ignore"):
        return {
            "r_hat": array_stats.rhat(chains, **axes),
            "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        }


def _interval(draws: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"low": draws.quantile(0.025), "high": draws.quantile(0.975)})


def _warnings(details: pd.DataFrame, divergences: int) -> list[str]:
    warnings = []
    if unmixed := list(details.index[~(details["r_hat"] <= GOOD_R_HAT)]):
        warnings.append(
            f"R-hat is over {GOOD_R_HAT} for {listing(unmixed, 6)} (at worst {details['r_hat'].max():.3f}), "
            "so the chains disagree. Raise draws and tune. If it stays, look for a parameter that is not "
            "identified, or for two modes."
        )
    if scarce := list(details.index[~(details[["ess_bulk", "ess_tail"]].min(axis=1) >= LEAST_ESS)]):
        warnings.append(
            f"The effective sample size is under {LEAST_ESS} for {listing(scarce, 6)}. Raise draws."
        )
    if divergences:
        warnings.append(
            f"{divergences:,} transitions diverged, so part of the posterior may be missed. Raise target_accept "
            "toward 0.99, or give tighter [priors]."
        )
    return warnings
