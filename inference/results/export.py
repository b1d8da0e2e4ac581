"""Any of our tables in a format for a paper."""

from pathlib import Path
from typing import Any

import pandas as pd

from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.data.files import PathLike, write_text
from choicezoo.inference.results import formats
from choicezoo.inference.results.result import Result

_SUFFIXES = {".txt": "text", ".html": "html", ".md": "markdown", ".tex": "latex", ".csv": "csv"}


def export(table: Any, to: PathLike = "text", *, digits: int = 4) -> str:
    """A result, or a data frame from one, as "text", "html", "markdown", "latex" or "csv".

    `to` may also be a file that ends in .txt, .html, .md, .tex or .csv, which is then written. Names and labels
    stay plain text in each format, which pandas' own writers do not ensure.
    """
    suffix = Path(to).suffix.lower()
    kind = (
        _SUFFIXES[one_of("the file's ending", suffix, _SUFFIXES)]
        if suffix
        else one_of("to", to, _SUFFIXES.values())
    )
    if isinstance(table, Result):
        text = getattr(table, f"to_{kind}")()
    elif isinstance(table, pd.DataFrame | pd.Series):
        options = {} if kind == "csv" else {"digits": whole_number("digits", digits, most=17)}
        text = getattr(formats, f"to_{kind}")(pd.DataFrame(table), **options)
    else:
        raise InputError(f"export takes a result or a data frame, not {type(table).__name__}.")
    if suffix:
        write_text(to, '<meta charset="utf-8">\n' * (kind == "html") + text.rstrip("\n") + "\n")
    return str(text)
