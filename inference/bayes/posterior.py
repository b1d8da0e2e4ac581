"""A posterior as a result: its summary, its diagnostics, and what post-estimation needs of it."""

import json
from collections.abc import Collection
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike
from choicezoo.data.stored import require_version
from choicezoo.inference.ccp.bayes.result import dynamic_result
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.msl.diagnose import scale_under_one
from choicezoo.inference.post.result import ChoiceResult
from choicezoo.models.bayes.names import parameter_name
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.files import model_from_keys
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space

ATTRIBUTE = "choicezoo"
FORMAT = "choicezoo posterior"
FORMAT_VERSION = 1

GOOD_R_HAT, USABLE_R_HAT, LEAST_ESS = 1.01, 1.05, 400


def raw_draws(space: Space, posterior: Any) -> Floats:
    """(draw, parameter), with the chains end to end."""
    frame = _frame(posterior, space.names)
    if set(space.kinds) <= {"location", "shift", "sigma"}:
        return np.array(frame.assign(**space.model.hold)[space.names])
    return np.array([space.from_reported(row) for row in frame.to_dict("records")])


def _frame(dataset: Any, known: Collection[str] = ()) -> pd.DataFrame:
    return pd.DataFrame(
        {
            parameter_name(name, known): values.transpose("chain", "draw").to_numpy().ravel()
            for name, values in dataset.items()
        }
    )


def read_posterior(path: PathLike) -> Any:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is not a {FORMAT}, or is damaged ({error}).") from None


def as_result(tree: Any) -> ChoiceResult | DynamicResult:
    """The DataTree from `sample` as a result: a summary with diagnostics, and a fit's methods.

    `estimate` is the posterior mean and `std_err` the posterior sd. The methods take their uncertainty from
    the posterior's draws. `bootstrap`, `cross_validate` and `likelihood_ratio` are for fits alone.
    """
    about = json.loads(getattr(tree, "attrs", {}).get(ATTRIBUTE, "null"))
    require_version(about, FORMAT, FORMAT_VERSION, "the DataTree")
    model, posterior = model_from_keys(about["model"]), tree["posterior"].to_dataset()
    if isinstance(model, DynamicLogit):
        return dynamic_result(tree, about, _shared_fields(tree, about, model, list(model.parameters)))
    assert isinstance(model, ChoiceModel)
    space = Space(model)
    fields = _shared_fields(tree, about, model, space.names)
    counts = {
        "n_respondents": tree["log_likelihood"].sizes["respondent"],
        "n_tasks": about["n_tasks"],
        "n_parameters": int(space.free.sum()),
    }
    fields["statistics"] = counts | fields["statistics"]
    fields["state"] = {"draws": raw_draws(space, posterior), **fields["state"]}
    under_one = [
        p.name for p in space.parameters if p.kind == "free nest" and fields["estimates"][p.name] < 1
    ]
    fields["warnings"] += tuple(map(scale_under_one, under_one))
    if "implied" in tree.children:
        implied = _frame(tree["implied"].to_dataset())
        moments = pd.DataFrame({"estimate": implied.mean(), "std_err": implied.std()})
        fields["derived"] = moments.join(_interval(implied))
    return ChoiceResult(title=f"{model.title}, posterior by NUTS", **fields)


def _shared_fields(tree: Any, about: dict[str, Any], model: Any, names: list[str]) -> dict[str, Any]:
    """The fields of a result that any family's posterior gives. `names` are its parameters, held ones too."""
    posterior = tree["posterior"].to_dataset()
    draws = _frame(posterior, names).assign(**model.hold)[names]
    with np.errstate(all="ignore"):
        # One chain is split in two, so that it has an R-hat too.
        chains = posterior if posterior.sizes["chain"] > 1 else _halves(posterior)
        checks = {"r_hat": arviz_stats.rhat(chains)}
        checks |= {
            f"ess_{kind}": arviz_stats.ess(posterior, method=kind, **options)
            for kind, options in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)}))
        }
    details = _interval(draws).assign(
        **{
            key: pd.Series({parameter_name(n, names): float(x) for n, x in found.items()})
            for key, found in checks.items()
        }
    )
    details.loc[list(model.hold)] = np.nan
    divergences = int(tree["sample_stats"]["diverging"].sum())
    estimated = details.drop(index=list(model.hold))
    covariance = draws.cov()
    covariance.loc[list(model.hold)] = np.nan
    totals = tree["log_likelihood"]["choices"].mean(["chain", "draw"])
    return {
        "model": model,
        "estimates": draws.mean().combine_first(pd.Series(model.hold, dtype=float))[names],
        "covariance": covariance,
        "robust_covariance": covariance * np.nan,
        "converged": bool((estimated["r_hat"] <= USABLE_R_HAT).all()),
        "held": tuple(model.hold),
        "warnings": (*_warnings(estimated, divergences), *about["warnings"]),
        "statistics": {"mean_log_likelihood": float(totals.sum()), "divergences": divergences},
        "settings": {key: value for key, value in about["settings"].items() if key != "sampling_seconds"},
        "details": details,
        "priors": about["priors"],
        "data_hash": about["data_hash"],
        "state": {"reported_draws": draws.to_numpy()},
    }


def _halves(posterior: Any) -> Any:
    half = posterior.sizes["draw"] // 2
    return xr.Dataset(
        {
            name: (("chain", "draw"), x.to_numpy()[0, : 2 * half].reshape(2, half))
            for name, x in posterior.items()
        }
    )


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
