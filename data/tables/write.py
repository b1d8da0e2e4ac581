"""Writing a table that `read_table` reads back."""

import gzip
from pathlib import Path

import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike, replacing

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"\s*[-+]?[\d.,' ]*([eE][-+]?\d+)?\s*"


def as_csv(frame: pd.DataFrame, separator: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(column: pd.Series) -> pd.Series:
        if column.dtype.kind in "biufmM":
            return column
        text = column.astype("string[python]").fillna("")
        return text.mask(text.str.match(_FORMULA) & ~text.str.fullmatch(_NUMBER), "'" + text)

    cells = pd.DataFrame(
        {place: guarded(frame.iloc[:, place].reset_index(drop=True)) for place in range(frame.shape[1])}
    )
    header = list(guarded(pd.Series(frame.columns, dtype=object)))
    return str(cells.to_csv(sep=separator, index=False, header=header, lineterminator="\n"))


def table_format(path: PathLike) -> str:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix in (".xls", ".xlsx", ".dta", ".sav"):
        raise InputError(f"{path}: tables are written as CSV, TSV or Parquet. Use one of those endings.")
    return suffix


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    suffix = table_format(path)
    with replacing(path) as draft:
        if suffix == ".parquet":
            mixed = {
                name: "string" for name, kind in frame.dtypes.items() if pd.api.types.is_object_dtype(kind)
            }
            frame.astype(mixed).to_parquet(draft, index=False)
        else:
            content = as_csv(frame, "\t" if suffix in (".tsv", ".dat") else ",").encode()
            draft.write_bytes(gzip.compress(content) if draft.suffix.lower() == ".gz" else content)
