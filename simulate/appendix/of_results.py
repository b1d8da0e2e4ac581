"""The appendix of one or more fits or posteriors."""

from collections.abc import Mapping, Sequence

import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.stored import library_versions
from choicezoo.data.tables.read import TableLike, read_table
from choicezoo.data.tables.table import Table
from choicezoo.inference.results import display
from choicezoo.inference.results.comparison import compare
from choicezoo.inference.results.result import Result
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.equations import add_equations
from choicezoo.simulate.appendix.facts import add_columns, add_versions, column_summary
from choicezoo.simulate.appendix.rerun import Script

_OF_A_POSTERIOR = ("draws", "tune", "chains", "seed", "formulation", "target_accept", "tolerance")
_CAPTIONS = {
    "parameter": "Estimates",
    "implied": "Implied values",
    "prior": "Priors",
    "fit": "Fit and diagnostics",
}


def of_results(
    results: Mapping[str, Result], tables: Sequence[TableLike | None], agents: TableLike | None, title: str
) -> Appendix:
    out, script, several = Appendix(title), Script(), len(results) > 1
    if several:
        out.heading("Comparison")
        out.table(
            "comparison", "Estimates, with standard errors in brackets", compare(results), headline=True
        )
    people = None if agents is None else read_table(agents)
    for number, ((label, result), given) in enumerate(zip(results.items(), tables, strict=True), start=1):
        end, start = (f"-{number}", f"{label}: ") if several else ("", "")
        table = None if given is None else _as_fitted(result, label, given, people)
        out.heading(f"{start}Model")
        add_equations(out, result.model)
        out.heading(f"{start}Data")
        if result.data_hash:
            out.text(f"The fingerprint of the columns that were used is {result.data_hash[:16]}.")
        if table is not None:
            out.text(f"The table has {len(table):,} rows.")
            add_columns(out, f"columns{end}", column_summary(table))
        out.heading(f"{start}Estimates")
        _add_estimates(out, result, end, headline=not several)
        _add_call(script, result, table, people)
    out.heading("Running it again")
    for label, result in results.items():
        if "versions" in result.state:
            add_versions(out, result.state["versions"], f"Versions for {label}" if several else "Versions")
    if not all("versions" in result.state for result in results.values()):
        add_versions(
            out, library_versions(), "Not every result records its versions. This appendix was written with"
        )
    if not all("options" in result.state or result.details is not None for result in results.values()):
        out.text(
            "A result from release 1 does not record its options. Compare the call with its settings above."
        )
    script.add_to(out)
    return out


def _as_fitted(result: Result, label: str, given: TableLike, agents: Table | None) -> Table:
    """The table, once the result's model has read it."""
    model = result.model
    if model.kind == "demand":
        from choicezoo.models.demand.setup import Markets

        table = Markets.of(model, given, agents).products.table
    elif model.kind == "dynamic":
        from choicezoo.inference.ccp.sample import Sample

        table = Sample(model, given).panel.table
    else:
        from choicezoo.models.specification.binding import Setup

        table = Setup.of(model, given).choices.table
    # Fits of these two families read more columns than the model alone does. Release 1 did not record which.
    if "columns" in result.state:
        table.read_columns(result.state["columns"])
    comparable = "columns" in result.state or model.kind not in ("demand", "dynamic")
    if comparable and result.data_hash and table.digest() != result.data_hash:
        raise InputError(
            f"{table.source} is not the table that {label} was fitted to, so its summary would mislead. Give that "
            "table, or a list with a table for each result."
        )
    return table


def _add_estimates(out: Appendix, result: Result, end: str, headline: bool) -> None:
    for kind, content in display.parts(result):
        if isinstance(content, pd.DataFrame):
            out.table(
                f"{kind}{end}", _CAPTIONS[kind], content, digits=4, headline=headline and kind == "parameter"
            )
        else:
            out.text(content)
    if result.settings.get("estimator") in ("pooled", "pooled-shared", "single-draw", "panel-fresh"):
        out.text(
            "This estimator maximises an approximation to the likelihood above, and not that likelihood."
        )
    if not result.warnings:
        out.text("There were no warnings.")
    if result.converged:
        out.figure(f"estimates{end}", "Estimates, with 95% intervals", result.plot_estimates())


def _add_call(script: Script, result: Result, table: Table | None, agents: Table | None) -> None:
    model = script.model(result.model.to_dict())
    data = script.table("data", None if table is None else table.as_read())
    options: dict[str, object]
    if result.settings.get("sampler") == "PyMC":  # the user's own code built and sampled the model
        script.call("result", "as_result", script.gap())
    elif result.details is not None:
        options = {name: result.settings[name] for name in _OF_A_POSTERIOR if name in result.settings}
        script.call("posterior", "sample", model, data, **options)
        script.then("result = cz.as_result(posterior)")
    else:
        known = {name: result.settings[name] for name in ("estimator", "seed") if name in result.settings}
        recorded = result.state.get("options", known)
        options = script.options(
            {name: x for name, x in recorded.items() if name != "agents" or agents is None}
        )
        if agents is not None and result.model.kind == "demand":
            options["agents"] = script.table("agents", agents.as_read())
        script.call("result", "fit", model, data, **options)
    script.then("print(result)")
