"""Arguments and output that several commands have in common."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

    from choicezoo.inference.results.result import Result


ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A TOML model file.")]
DataFile = Annotated[
    Path, typer.Argument(metavar="DATA", help="A table: CSV, TSV, xlsx, Parquet, Stata or SPSS.")
]
Seed = Annotated[int, typer.Option(metavar="S", help="The same seed gives the same digits.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="Default: one for each core.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Share the work over this Dask cluster.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
TableOut = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="Write CSV, xlsx or Parquet here, instead of printing."),
]


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_json(content: object) -> None:
    print(json.dumps(content, indent=1, allow_nan=False))


def show(result: "Result", as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(result.to_text(warnings=False))
    warn(result.warnings)


def conclude(result: "Result") -> None:
    if not result.converged:
        raise typer.Exit(3)


def check_table_out(out: Path | None, *inputs: Path | None) -> None:
    """Refuse a bad --out before the work is done."""
    from choicezoo.data.files import require_writable
    from choicezoo.data.tables.write import table_format

    if out is not None:
        table_format(out)
        require_writable(out, *inputs)


def put_table(frame: "pd.DataFrame", out: Path | None) -> None:
    from choicezoo.data.tables.write import as_csv, write_table

    if out is None:
        print(as_csv(frame), end="")
    else:
        write_table(frame, out)
