"""A study's tables and figures, as files and as one LaTeX document."""

from pathlib import Path
from typing import Any

import pandas as pd

from choicezoo.data.files import PathLike, replacing, write_text
from choicezoo.inference.results.formats import escape_latex, to_csv, to_latex, to_text

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,booktabs,longtable,graphicx}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\tabcolsep}{4pt}
\newsavebox{\held}
\newcommand{\fitted}[1]{\sbox{\held}{#1}\ifdim\wd\held>\linewidth\resizebox{\linewidth}{!}{\usebox{\held}}\else\usebox{\held}\fi}
\begin{document}"""
_ROWS_ON_A_PAGE = 55


class Appendix:
    """Add text, tables and figures in reading order, then `write`. All text is plain text."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.tables: dict[str, pd.DataFrame] = {}
        self._digits: dict[str, int] = {}
        self._figures: dict[str, Any] = {}
        self._latex = [rf"\section*{{{escape_latex(title)}}}"]
        self._headline: list[str] = []

    def text(self, paragraph: str) -> None:
        self._latex.append(escape_latex(paragraph))

    def table(
        self, name: str, caption: str, frame: pd.DataFrame, digits: int = 3, headline: bool = False
    ) -> None:
        """`name` is the files' stem. A `headline` table is also printed when the command ends."""
        self.tables[name], self._digits[name] = frame, digits
        heading, body = rf"\textbf{{{escape_latex(caption)}}}", rf"\input{{tables/{name}.tex}}"
        if len(frame) > _ROWS_ON_A_PAGE:
            self._latex.append(f"\\bigskip{heading}\\nopagebreak\n\n{{\\scriptsize{body}}}")
        else:
            self._latex.append(_kept_together(heading, rf"\fitted{{\small{body}}}"))
        if headline:
            self._headline.append(f"{caption}\n\n{to_text(frame, digits)}")

    def figure(self, name: str, caption: str, figure: Any) -> None:
        """A Matplotlib figure."""
        self._figures[name] = figure
        picture = rf"\includegraphics[width=\linewidth,height=0.85\textheight,keepaspectratio]{{figures/{name}.pdf}}"
        self._latex.append(_kept_together(rf"\textbf{{{escape_latex(caption)}}}", picture))

    def write(self, out: PathLike) -> None:
        folder = Path(out).expanduser()
        for part in ("tables", "figures"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        for name, frame in self.tables.items():
            write_text(folder / "tables" / f"{name}.csv", to_csv(_errors_apart(frame)))
            write_text(
                folder / "tables" / f"{name}.tex",
                to_latex(frame, self._digits[name], len(frame) > _ROWS_ON_A_PAGE) + "\n",
            )
        for name, figure in self._figures.items():
            for suffix in ("pdf", "png"):
                with replacing(folder / "figures" / f"{name}.{suffix}") as draft:
                    figure.savefig(draft, dpi=130)
        write_text(folder / "appendix.tex", "\n\n".join([_PREAMBLE, *self._latex, "\\end{document}\n"]))

    def __str__(self) -> str:
        return "\n\n".join([self.title, *self._headline])


def with_error(value: float, error: float, decimals: int = 2) -> str:
    """A figure followed by its Monte Carlo error in brackets."""
    if pd.isna(value):
        return ""
    return f"{value:z.{decimals}f}" + ("" if pd.isna(error) else f" ({error:.{decimals}f})")


def _errors_apart(frame: pd.DataFrame) -> pd.DataFrame:
    """For a spreadsheet, each column of `with_error` cells as two columns of numbers."""
    columns = []
    for name, column in frame.items():
        cells = column.astype(object).fillna("").astype(str)
        parts = cells.str.extract(r"^(-?[\d.]+)?(?: \(([\d.]+)\))?$")
        apart = parts[1].notna().any() and (parts[0].notna() | (cells == "")).all()
        columns += [parts.set_axis([name, f"{name} error"], axis=1)] if apart else [column]
    return pd.concat(columns, axis=1)


def _kept_together(heading: str, body: str) -> str:
    return f"\\bigskip\\begin{{minipage}}{{\\linewidth}}\n{heading}\\par\\medskip\n{body}\n\\end{{minipage}}"
