"""Any of our tables in a format for a paper."""

from pathlib import Path

import pandas as pd

from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.data.files import PathLike, replacing, write_text
from choicezoo.data.tables.write import as_xlsx
from choicezoo.inference.results import display, formats
from choicezoo.inference.results.result import Result

_SUFFIXES = {".txt": "text", ".html": "html", ".md": "markdown", ".tex": "latex", ".csv": "csv"}
_WORKBOOK = ".xlsx"


def export(table: Result | pd.DataFrame | pd.Series, to: PathLike = "text", *, digits: int = 4) -> str:
    """Write a result, or a data frame from one, in a format for a paper or a spreadsheet.

    Names and labels stay plain text in each format, which pandas' own writers do not ensure.

    Parameters
    ----------
    table : Result, pandas.DataFrame or pandas.Series
        What to write.
    to : str or path, default "text"
        "text", "html", "markdown", "latex" or "csv". Or a file to write, which ends in .txt, .html, .md,
        .tex, .csv or .xlsx. A result's workbook has a sheet for each of its tables, and one for its warnings.
    digits : int, default 4
        Significant figures for a data frame. CSV and xlsx are not rounded.

    Returns
    -------
    str
        The text in that format. For a workbook, the plain text.

    Examples
    --------
    >>> print(export(pd.DataFrame({"share": [0.25]}, ["=bus"]), "csv"), end="")
    ,share
    '=bus,0.25
    """
    suffix = Path(to).suffix.lower()
    if suffix:
        kind = _SUFFIXES.get(one_of("the file's ending", suffix, [*_SUFFIXES, _WORKBOOK]), "text")
    else:
        kind = one_of("to", to, _SUFFIXES.values())
    if isinstance(table, Result):
        text = getattr(table, f"to_{kind}")()
    elif isinstance(table, pd.DataFrame | pd.Series):
        options = {} if kind == "csv" else {"digits": whole_number("digits", digits, most=17)}
        text = getattr(formats, f"to_{kind}")(pd.DataFrame(table), **options)
    else:
        raise InputError(f"export takes a result or a data frame, not {type(table).__name__}.")
    if suffix == _WORKBOOK:
        sheets = display.as_sheets(table) if isinstance(table, Result) else {"table": pd.DataFrame(table)}
        with replacing(to) as draft:
            draft.write_bytes(as_xlsx({title: formats.flattened(frame) for title, frame in sheets.items()}))
    elif suffix:
        write_text(to, ('<meta charset="utf-8">\n' if kind == "html" else "") + text.rstrip("\n") + "\n")
    return str(text)
