"""The appendix of a user's own recovery study."""

from choicezoo.simulate.studies.appendix import Appendix
from choicezoo.simulate.studies.summary import Recovery


def write_up(found: Recovery, processes: list[str]) -> Appendix:
    appendix, summary = Appendix("Recovery study"), found.summary()
    appendix.text(
        "Sample sizes count respondents. Errors are over the runs that converged, coverage is that of the 95% "
        "interval, and each mcse is the Monte Carlo error of the figure before it."
    )
    for number, process in enumerate(processes, start=1):
        if process not in summary.index or not summary.loc[process, "converged"].any():
            appendix.text(f"No run converged for {process}.")
            continue
        table = summary.loc[process]
        errors = [f"{name}{end}" for name in ("mean_error", "rmse", "coverage") for end in ("", "_mcse")]
        fits = [f"{name}{end}" for name in ("adjusted_rho_squared", "seconds") for end in ("", "_mcse")]
        by_fit = table.groupby(["size", "estimator"], sort=False).first()[[*fits, "converged", "runs"]]
        for name, caption, frame in (("errors", "Errors", table[errors]), ("fits", "Fit and time", by_fit)):
            headers = ["mcse" if column.endswith("_mcse") else column.replace("_", " ") for column in frame]
            appendix.table(f"{name}-{number}", f"{caption}: {process}", frame.set_axis(headers, axis=1))
        appendix.figure(
            f"errors-{number}", f"Error against sample size: {process}", found.plot_errors(process)
        )
        appendix.figure(f"boxes-{number}", f"Errors over replications: {process}", found.plot_boxes(process))
    return appendix
