"""Tables as text, HTML, Markdown, LaTeX and CSV. In each, a user's names and labels stay plain text."""

import html
import math
import re
import unicodedata
from collections.abc import Callable
from numbers import Integral, Real

import pandas as pd

from choicezoo.data.tables.write import as_csv

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu"
_GREEK += " xi - pi rho - sigma tau upsilon phi chi psi omega"
_LATEX |= {chr(0x3B1 + place): f"$\\{name}$" for place, name in enumerate(_GREEK.split()) if name != "-"}
# The letters and signs beyond ASCII that pdflatex sets with no extra package.
_SETTABLE = re.compile(
    r"[ -~\u00a1-\u00a3\u00a7\u00b0-\u00b3\u00b5\u00c0-\u0125\u0128-\u0137"
    r"\u0139-\u013e\u0141-\u0148\u014c-\u0165\u0168-\u017e\u2013\u2014\u2018\u2019\u20ac]"
)


def cell(value: object, digits: int = 4) -> str:
    """A number with `digits` significant figures, or more to the left of the point. A missing one is blank."""
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral) or value == 0:
        return str(int(value))  # type: ignore[call-overload]
    size = abs(float(value))
    if not 1e-5 <= size < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def _grid[T](frame: pd.DataFrame, show: Callable[[object], T]) -> tuple[list[list[T]], int]:
    """The header and the rows, and how many columns on the left are labels."""
    labels = ["" if name is None else name for name in frame.index.names]
    headers = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in frame.columns
    ]
    rows = [[*labels, *headers]]
    for index, *values in frame.itertuples(name=None):
        rows.append([*(index if len(labels) > 1 else [index]), *values])
    return [[show(value) for value in row] for row in rows], len(labels)


def _label_or_number(digits: int) -> Callable[[object], str]:
    return lambda value: " ".join(cell(value, digits).splitlines())


def to_text(frame: pd.DataFrame, digits: int = 4) -> str:
    grid, labels = _grid(frame, _label_or_number(digits))
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    pad = [str.ljust] * labels + [str.rjust] * frame.shape[1]
    return "\n".join(
        "  ".join(f(text, w) for f, text, w in zip(pad, row, widths, strict=True)).rstrip() for row in grid
    )


def to_html(frame: pd.DataFrame, digits: int = 4) -> str:
    grid, labels = _grid(frame, _label_or_number(digits))

    def line(row: list[str], tag: str) -> str:
        sides = ["left"] * labels + ["right"] * frame.shape[1]
        cells = (
            f'<{tag} style="text-align:{s}">{escape_html(t)}</{tag}>' for s, t in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line(row, "td") for row in grid[1:])
    return f"<table>\n<thead>{line(grid[0], 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def escape_html(text: str) -> str:
    # A notebook would set whatever lies between two dollar signs as mathematics, but not across elements.
    return html.escape(text).replace("$", "<span>$</span>")


def to_markdown(frame: pd.DataFrame, digits: int = 4) -> str:
    grid, labels = _grid(frame, lambda value: escape_markdown(_label_or_number(digits)(value)))
    rows = [grid[0], ["---"] * labels + ["---:"] * frame.shape[1], *grid[1:]]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def escape_markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", html.escape(text, quote=False))


def to_latex(frame: pd.DataFrame, digits: int = 4, long: bool = False) -> str:
    """A booktabs tabular, or with `long` a longtable, which may run over pages."""

    def show(value: object) -> str:
        text = escape_latex(cell(value, digits))
        return re.sub(r"(?:^|(?<=[ (]))-(?=\d)", "$-$", text)

    grid, labels = _grid(frame, show)
    head, *rows = (" & ".join(row) + r" \\" for row in grid)
    kind = "longtable" if long else "tabular"
    top = [rf"\begin{{{kind}}}{{{'l' * labels}{'r' * frame.shape[1]}}}", r"\toprule", head, r"\midrule"]
    if long:
        top.append(r"\endhead")
    return "\n".join([*top, *rows, r"\bottomrule", rf"\end{{{kind}}}"])


def escape_latex(text: str) -> str:
    """A character that pdflatex cannot set appears as its code point."""
    composed = unicodedata.normalize("NFC", text)
    escaped = "".join(
        _LATEX.get(c) or (c if _SETTABLE.match(c) else f"{{[}}U+{ord(c):04X}{{]}}") for c in composed
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # pairs of these would be joined into other signs


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With the index as the first columns, and one row of headers."""
    header, *rows = _grid(frame, lambda value: value)[0]
    return pd.DataFrame(rows, columns=header)


def to_csv(frame: pd.DataFrame) -> str:
    """Numbers in full."""
    return as_csv(flattened(frame))
