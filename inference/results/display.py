"""A result as a page of text, Markdown, LaTeX or HTML."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

import pandas as pd

from choicezoo.data.errors import listing
from choicezoo.inference.results import formats
from choicezoo.models.files import is_of_individual_answers
from choicezoo.models.keys import Model

_LABELS = {
    "log_likelihood": "Log-likelihood",
    "null_log_likelihood": "Null log-likelihood",
    "log_likelihood_noise": "Log-likelihood's simulation sd",
    "log_likelihood_bias": "Log-likelihood's simulation bias",
    "adjusted_rho_squared": "Adjusted rho-squared",
    "aic": "AIC",
    "bic": "BIC",
}


class Shown(Protocol):
    """What a page needs of a `Result`, whose module imports this one."""

    @property
    def model(self) -> Model: ...
    @property
    def title(self) -> str: ...
    @property
    def converged(self) -> bool: ...
    @property
    def unidentified(self) -> tuple[str, ...]: ...
    @property
    def held(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def statistics(self) -> Mapping[str, float]: ...
    @property
    def settings(self) -> Mapping[str, object]: ...
    @property
    def derived(self) -> pd.DataFrame | None: ...
    @property
    def priors(self) -> Mapping[str, str]: ...
    def summary(self) -> pd.DataFrame: ...


def as_text(result: Shown, warnings: bool) -> str:
    return _render(result, formats.to_text, str, lambda text: textwrap.fill(text, 100), warnings)


def as_markdown(result: Shown) -> str:
    escaped = formats.escape_markdown
    return _render(result, formats.to_markdown, lambda text: f"**{escaped(text)}**", escaped)


def as_latex(result: Shown) -> str:
    def table(frame: pd.DataFrame) -> str:
        return f"\\noindent{formats.to_latex(frame)}\\par\\medskip"

    def heading(text: str) -> str:
        return rf"\noindent\textbf{{{formats.escape_latex(text)}}}\par\medskip"

    def paragraph(text: str) -> str:
        return rf"\noindent {formats.escape_latex(text)}\par\medskip"

    return _render(result, table, heading, paragraph)


def as_html(result: Shown) -> str:
    def tag(name: str) -> Callable[[str], str]:
        return lambda text: f"<{name}>{formats.escape_html(text)}</{name}>"

    return f"<div>\n{_render(result, formats.to_html, tag('h4'), tag('p'))}\n</div>"


def as_sheets(result: Shown) -> dict[str, pd.DataFrame]:
    """The result's tables by title, with their numbers in full."""

    def listed(title: str, values: Mapping[str, object]) -> pd.DataFrame:
        return pd.Series(values, dtype=object).to_frame("value").rename_axis(title)

    facts = {"title": result.title, "converged": result.converged, **result.statistics, **result.settings}
    sheets = {"estimates": result.summary(), "fit": listed("fit", facts)}
    if result.derived is not None and result.converged:
        sheets["implied"] = result.derived.rename_axis("implied")
    sheets["priors"] = listed("parameter", result.priors)
    sheets["warnings"] = pd.DataFrame(index=pd.Index(result.warnings, name="warning"))
    return {title: frame for title, frame in sheets.items() if len(frame)}


def parts(result: Shown, warnings: bool = True) -> Iterator[tuple[str, str | pd.DataFrame]]:
    """What a result shows, in order. Each part is a "heading", a "text", or a table under the name of its kind."""
    yield "heading", result.title
    if not result.converged:
        verdict = (
            f"NOT IDENTIFIED: {listing(result.unidentified)}." if result.unidentified else "NOT CONVERGED."
        )
        yield "heading", f"{verdict} Do not use these values as estimates."
    if result.settings:
        yield "text", ", ".join(f"{key.replace('_', ' ')}: {value}" for key, value in result.settings.items())
    summary = result.summary().drop(columns="p_value").rename_axis("parameter")
    summary = summary.assign(z=[f"{z:.2f}" if math.isfinite(z) else None for z in summary["z"]])
    if levels := _respelled_levels(result.model):
        summary.insert(0, "level", [levels.get(name) for name in summary.index])
    summary = summary.rename(index={name: f"{name} (held)" for name in result.held})
    if not result.converged:
        summary = summary.rename(columns={"estimate": "last value"})
    yield "parameter", summary.dropna(axis=1, how="all")
    if result.derived is not None and len(result.derived) and result.converged:
        yield "implied", result.derived.dropna(axis=1, how="all").rename_axis("implied")
    if result.priors:
        yield "prior", pd.Series(result.priors, dtype=object).to_frame("prior").rename_axis("parameter")
    yield "fit", _statistics(result.statistics)
    for warning in result.warnings if warnings else ():
        yield "text", f"Warning: {warning}"


def _render(
    result: Shown,
    table: Callable[[pd.DataFrame], str],
    heading: Callable[[str], str],
    text: Callable[[str], str],
    warnings: bool = True,
) -> str:
    shown = {"heading": heading, "text": text}
    return "\n\n".join(shown.get(kind, table)(content) for kind, content in parts(result, warnings))


def _respelled_levels(model: Model) -> dict[str, str]:
    """By parameter, the level as the user spelled it, where the parameter's name could not keep that."""
    if not is_of_individual_answers(model):
        return {}
    levels = model.coding.respelled
    return {p.name: levels[p.coefficient] for p in model.parameters if p.coefficient in levels}


def _statistics(statistics: Mapping[str, float]) -> pd.DataFrame:
    def shown(value: object) -> str:
        return f"{value:.3f}" if isinstance(value, float) and abs(value) >= 10 else formats.cell(value)

    rows = {
        _LABELS.get(key, key.removeprefix("n_").replace("_", " ").capitalize()): shown(value)
        for key, value in statistics.items()
        if isinstance(value, str | int | float) and shown(value)
    }
    return pd.Series(rows, dtype=object).to_frame("value").rename_axis("fit")
