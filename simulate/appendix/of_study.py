"""The appendix of a recovery study."""

from contextlib import suppress

import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.models.files import model_from_keys
from choicezoo.simulate.appendix.document import Appendix, with_errors
from choicezoo.simulate.appendix.equations import add_equations
from choicezoo.simulate.appendix.facts import add_columns, add_versions
from choicezoo.simulate.appendix.rerun import Script
from choicezoo.simulate.studies.summary import Recovery

_MOST_PANELS = 24


def of_study(found: Recovery, title: str) -> Appendix:
    out, about = Appendix(title), found.about
    if "model" in about:
        out.heading("Model")
        add_equations(out, model_from_keys(about["model"]))
    out.heading("Simulated data")
    _add_data(out, found)
    out.heading("Recovery")
    out.text(
        "Every method is given the same data sets. Errors are over the runs that converged, coverage is that of the "
        "95% interval, and Monte Carlo errors are in brackets. A run that failed counts against power."
    )
    failures = found.failures()
    out.table("failures", "Runs that raised an error or did not converge", failures.drop(columns="reason"))
    for (process, size, method), reason in failures["reason"][failures["failed"] > 0].items():
        out.text(f"The first failure of {method} at size {size} of {process}: {reason}")
    methods = list(dict.fromkeys(found.results["estimator"]))
    gaps = found.differences() if len(methods) > 1 else None
    power = found.power().join(found.respondents_needed())
    for number, process in enumerate(dict.fromkeys(found.results["process"]), start=1):
        if found.dataset["estimate"].sel(process=process).count():
            _add_summary(out, found.summary().loc[process], process, number)
            if gaps is not None and process in gaps.index:
                _add_differences(out, gaps.loc[process], methods[0], process, number)
            _add_power(out, power.loc[process], process, number)
            _add_figures(out, found, process, number)
        else:
            out.text(f"No run converged for {process}.")
    out.heading("Running it again")
    out.text(
        f"The root seed is {about.get('seed')}. Each run's own seed comes from it, and is in the study's rows."
    )
    add_versions(out, about.get("versions", {}), "Versions")
    if "call" in about:
        _script(found).add_to(out)
    else:
        out.text("This folder does not record the call that made it. Run that call again to get the script.")
    return out


def _add_data(out: Appendix, found: Recovery) -> None:
    about, results = found.about, found.results
    sizes = ", ".join(f"{size:,}" for size in dict.fromkeys(results["size"]))
    out.text(
        f"There are {results['replication'].nunique():,} data sets for each process and sample size. The sizes are "
        f"{sizes}" + (f", and count {about['unit']}." if "unit" in about else ".")
    )
    if "columns" in about:
        add_columns(out, "columns", about["columns"])
    if "model" in about:
        truths = pd.DataFrame(about["processes"], dtype=object).rename_axis("parameter")
        out.table("truth", "The true values, or the priors that they are drawn from", truths, digits=4)


def _add_summary(out: Appendix, summary: pd.DataFrame, process: str, number: int) -> None:
    errors = with_errors(summary, ["mean_error", "rmse", "coverage", "width"])
    out.table(f"errors-{number}", f"Errors: {process}", errors, headline=True)
    by_fit = summary.groupby(["size", "estimator"], sort=False).first()
    fits = with_errors(by_fit, ["adjusted_rho_squared", "cpu_seconds"]).join(by_fit[["converged", "runs"]])
    out.table(f"fits-{number}", f"Fit and time: {process}", fits)


def _add_differences(out: Appendix, gaps: pd.DataFrame, baseline: str, process: str, number: int) -> None:
    shown = with_errors(gaps, ["rmse", "coverage", "width", "cpu_seconds"]).join(gaps["pairs"])
    out.table(f"differences-{number}", f"Paired differences from {baseline}: {process}", shown)


def _add_power(out: Appendix, power: pd.DataFrame, process: str, number: int) -> None:
    shown = with_errors(power, ["power"], decimals=2).join(with_errors(power, ["needed"], decimals=0))
    out.table(f"power-{number}", f"Power against 0, and the size that would give 80%: {process}", shown)


def _add_figures(out: Appendix, found: Recovery, process: str, number: int) -> None:
    summary = found.summary().loc[process]
    out.figure(f"forest-{number}", f"Errors at the largest size: {process}", found.plot_forest(process))
    if len(summary.index.unique("quantity")) > _MOST_PANELS:
        out.text(
            "There are too many parameters to give each a panel. The study's own methods draw those figures."
        )
        return
    out.figure(f"errors-{number}", f"Error against sample size: {process}", found.plot_errors(process))
    out.figure(f"boxes-{number}", f"Errors over replications: {process}", found.plot_boxes(process))
    out.figure(f"cost-{number}", f"RMSE against CPU time: {process}", found.plot_cost(process))
    drawn = any(isinstance(x, str) for x in found.about.get("processes", {}).get(process, {}).values())
    name, plot = ("ranks", found.plot_ranks) if drawn else ("coverage", found.plot_coverage)
    for place, method in enumerate(summary.index.unique("estimator"), start=1):
        with suppress(InputError):  # too few runs for a band
            caption = f"{name.capitalize()} of {method} at the largest size, with a 95% band: {process}"
            out.figure(f"{name}-{number}-{place}", caption, plot(process, method=method))


def _script(found: Recovery) -> Script:
    about, script = found.about, Script()
    model, tasks = script.model(about["model"]), script.table("tasks", found.tables.get("tasks"))
    call = {"processes": about["processes"], **about["call"]}
    call["estimators"] = {label: script.options(options) for label, options in call["estimators"].items()}
    simulation = {name: x for name, x in about.get("simulation", {}).items() if name != "agents"}
    if "agents" in found.tables:
        simulation["agents"] = script.table("agents", found.tables["agents"])
    if simulation:  # processes that differ in these cannot be given in one call
        call["simulation"] = script.gap() if "sources" in about else simulation
    script.call("study", "recovery", model, tasks, **call, out="study")
    script.then("print(study)")
    return script
