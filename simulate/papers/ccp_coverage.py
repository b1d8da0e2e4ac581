"""How often each dynamic estimator's default 95% intervals cover the truth, in three standard models."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from choicezoo.data.tables.read import read_table
from choicezoo.inference.families import fit
from choicezoo.inference.fit_options import DynamicOptions
from choicezoo.inference.results.intervals import Z_95
from choicezoo.models.dynamic.model import DynamicLogit
from choicezoo.models.dynamic.solution import Solution
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.studies.study import Cell, Row, Study, grid

ESTIMATORS: dict[str, DynamicOptions] = {
    "nfxp": {"estimator": "nfxp"},
    "npl": {"estimator": "npl"},
    "npl, 1 round": {"estimator": "npl", "rounds": 1},
    "qml": {"estimator": "qml"},
    "minimum-distance": {"estimator": "minimum-distance"},
    "simulated-moments": {"estimator": "simulated-moments"},
    "unrestricted": {"estimator": "unrestricted"},
}


@dataclass(frozen=True)
class World:
    """A model with its true parameters and transitions, and the size of a panel.

    `counterfactual` changes some parameters, and the study follows its effect on the share of the `last` choice.
    """

    model: DynamicLogit
    truth: Mapping[str, float]
    transition: Mapping[str, object] | None
    units: int
    periods: int
    initial: Mapping[str, list[float]]
    counterfactual: Mapping[str, float]


def _model(
    utility: Mapping[str, str], truth: Mapping[str, float], columns: str, **keys: object
) -> DynamicLogit:
    roles = dict(zip(["unit", "period", "choice", "state"], columns.split(), strict=False))
    named = {"utility": utility, "coefficients": dict.fromkeys(truth, "fixed"), "columns": roles}
    model = DynamicLogit.from_dict(named | keys)
    assert isinstance(model, DynamicLogit)
    return model


@cache
def worlds() -> dict[str, World]:
    leaving = {"fixed_cost": 1.5, "slope": 0.5}
    chain = 1 / (1 + np.abs(np.subtract.outer(range(5), range(5)))) ** 2
    exit_model = _model(
        {"stay": "-fixed_cost + slope*state", "exit": "0"},
        leaving,
        "firm year action state",
        states=5,
        transition="frequencies",
        discount=0.9,
        terminal="exit",
    )
    entering = {"fixed_cost": 0.5, "slope": 1.0, "entry_cost": 2.0}
    entry_model = _model(
        {"out": "0", "in": "-fixed_cost + slope*demand - entry_cost*(1 - incumbent)"},
        entering,
        "firm year action",
        states={"demand": {"low": -2, "high": 2, "points": 9}, "incumbent": 2},
        transition={"demand": "ar1", "incumbent": {"law": "last-choice", "choices": "in"}},
        discount=0.95,
    )
    working = {"wage": -0.8, "growth": 0.25, "slowing": 0.012, "premium": 0.35, "tuition": 0.6, "older": 0.15}
    labour_model = _model(
        {
            "home": "0",
            "work": "wage + growth*experience - slowing*experience**2 + premium*schooling",
            "study": "-tuition - older*(age - 17)",
        },
        working,
        "person age activity",
        states={"experience": 15, "schooling": 5},
        transition={
            "experience": {"law": "counter", "choices": "work"},
            "schooling": {"law": "counter", "choices": "study"},
        },
        discount=0.9,
        horizon=(18, 32),
        available={"study": "schooling < 4"},
    )
    stay = {"matrices": {"stay": chain / chain.sum(axis=1, keepdims=True)}}
    demand = {"demand": {"constant": 0.0, "persistence": 0.7, "sd": 0.6}}
    markets = {"demand": [-1.0, -0.5, 0.0, 0.5, 1.0], "incumbent": [0.0] * 5}
    school_leavers = {"experience": [0.0], "schooling": [0.0]}
    return {
        "exit": World(exit_model, leaving, stay, 1000, 15, {"state": [*range(5)]}, {"fixed_cost": 1.0}),
        "entry": World(entry_model, entering, demand, 300, 10, markets, {"entry_cost": 1.0}),
        "labour": World(labour_model, working, None, 1000, 15, school_leavers, {"tuition": 0.0}),
    }


def _panels(quick: bool) -> int:
    return 2 if quick else 200


def study(quick: bool) -> Study:
    sizes = {name: [world.units, world.periods] for name, world in worlds().items()}
    settings = {"sizes": sizes, "truth": {name: world.truth for name, world in worlds().items()}}
    cells = grid(model=list(worlds()), panel=range(_panels(quick)))
    return Study("ccp-coverage", settings | {"estimators": ESTIMATORS}, cells, _compute)


def _compute(cell: Cell) -> list[Row]:
    world, seed = worlds()[cell["model"]], cell.seed("panel", "model", "panel")
    solve = partial(world.model.solve, transition=world.transition)
    table = read_table(
        solve(world.truth).simulate(world.units, world.periods, initial=world.initial, seed=seed)
    )

    def share(solution: Solution) -> float:
        """The last choice's share, on average over the periods of a panel."""
        return float(solution.demand(world.initial, periods=world.periods).iloc[:, -1].mean())

    rows: list[Row] = []
    for name, options in ESTIMATORS.items():
        started = time.process_time()
        result = fit(world.model, table, **options | {"seed": seed, "progress": False})
        about = {"estimator": name, "converged": result.converged, "warned": bool(result.warnings)}
        about["cpu_seconds"] = time.process_time() - started
        summary = result.summary()
        if name == "unrestricted":
            rows.append({**about, "parameter": "payoffs", **_payoff_coverage(world, summary)})
            continue
        for parameter, truth in world.truth.items():
            errors = summary.loc[parameter, ["std_err", "robust_std_err"]].to_numpy()
            rows.append(
                {**about, "parameter": parameter, **_outcome(result.estimates[parameter] - truth, *errors)}
            )
        if name == "nfxp" and result.converged:
            change = result.counterfactual(world.counterfactual, outcome=share).loc["change"].iloc[0]
            truth = share(solve({**world.truth, **world.counterfactual})) - share(solve(world.truth))
            outcome = _outcome(change["estimate"] - truth, np.nan, change["std_err"])
            rows.append({**about, "parameter": "counterfactual", **outcome})
    return rows


def _outcome(miss: float, plain: float, robust: float) -> dict[str, float]:
    errors = {"covered": robust, "covered_plain": plain}
    covered = {key: float(abs(miss) < Z_95 * it) if np.isfinite(it) else np.nan for key, it in errors.items()}
    return {"miss": miss, "std_err": robust, **covered}


def _payoff_coverage(world: World, summary: pd.DataFrame) -> dict[str, float]:
    """The share of the unrestricted payoffs with a standard error whose intervals cover their true values."""
    model, space = world.model, world.model.space
    flows = model.problem(model.product.motions(), world.truth).payoffs(np.empty(0))
    cells = [(period, state) for period in range(space.periods) for state in range(space.size)]
    truth = {
        f"u[{label}]({space.describe(state, period)})": flows.period(period)[0, choice, state]
        for period, state in cells
        for choice, label in enumerate(model.labels)
    }
    known = summary.dropna(subset="robust_std_err")
    misses = (known["estimate"] - known.index.map(truth)).abs()
    errors = {"covered": "robust_std_err", "covered_plain": "std_err"}
    return {key: float((misses < Z_95 * known[column]).mean()) for key, column in errors.items()}


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out, results = Appendix("Coverage of the dynamic estimators"), results[results["error"] == ""]
    sizes = ", ".join(
        f"{it.units:,} units for {it.periods} periods in {name}" for name, it in worlds().items()
    )
    out.text(
        f"{_panels(quick)} panels of each model: {sizes}. Every fit has the default options."
        + (" This is the quick grid, which is too small to judge coverage by." if quick else "")
    )
    details = _by_parameter(results.astype({"converged": bool, "warned": bool}))
    parameters = details.drop(index="counterfactual", level="parameter", errors="ignore").groupby(
        ["model", "estimator"], sort=False
    )
    fits = results.drop_duplicates(["model", "panel", "estimator"]).groupby(["model", "estimator"])
    columns = {
        "lowest coverage": parameters["coverage"].min(),
        "lowest with plain errors": parameters["with plain errors"].min(),
        "lowest without a warning": parameters["without a warning"].min(),
        "largest bias in sds": parameters["bias in sds"].agg(lambda values: values.abs().max()),
        "largest sd over nfxp's": parameters["sd over nfxp's"].max(),
        "converged": fits["converged"].mean().astype(float),
        "warned": fits["warned"].mean().astype(float),
        "median CPU seconds": fits["cpu_seconds"].median(),
    }
    table = pd.DataFrame(columns).reindex(columns["lowest coverage"].index)
    out.table("coverage", "Coverage of 95% intervals, for the worst parameter.", table, headline=True)
    out.table("parameters", "Each parameter, and the effect of one counterfactual by nfxp.", details)
    return out


def _by_parameter(results: pd.DataFrame) -> pd.DataFrame:
    keys = ["model", "estimator", "parameter"]
    groups = results.groupby(keys)
    table = pd.DataFrame(
        {
            "bias": groups["miss"].mean(),
            "sd": groups["miss"].std(),
            "mean std err": groups["std_err"].mean(),
            # A fit that fails has no interval, and counts as a miss.
            "coverage": groups["covered"].sum() / groups.size(),
            "with plain errors": groups["covered_plain"].mean(),
            "without a warning": results[~results["warned"]].groupby(keys)["covered"].mean(),
        }
    )
    efficient = table["sd"].xs("nfxp", level="estimator").reindex(table.index.droplevel("estimator"))
    table = table.assign(**{"bias in sds": table["bias"] / table["sd"]})
    table["sd over nfxp's"] = table["sd"] / efficient.to_numpy()
    order = pd.MultiIndex.from_tuples(
        [
            (model, estimator, parameter)
            for model, world in worlds().items()
            for estimator in ESTIMATORS
            for parameter in (*world.truth, "payoffs", "counterfactual")
        ],
        names=keys,
    )
    return table.reindex(order[order.isin(table.index)])
