"""Text, equations, tables and figures in reading order, and the folder of files that they make."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike, replacing, write_text
from choicezoo.inference.results.formats import to_csv, to_text
from choicezoo.simulate.appendix import latex
from choicezoo.simulate.appendix.blocks import Block, Code, Equation, Heading, Paragraph, Picture, Table
from choicezoo.simulate.appendix.page import page

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Appendix:
    """An appendix that has been written. Printing it shows its main tables.

    Attributes
    ----------
    title : str
        Its title.
    tables : dict[str, pandas.DataFrame]
        Each table, by the stem of its files.
    """

    def __init__(self, title: str) -> None:
        self.title = title
        self.tables: dict[str, pd.DataFrame] = {}
        self._blocks: list[Block] = []
        self._headline: list[str] = []
        self._attached: dict[str, bytes] = {}

    def heading(self, text: str) -> None:
        """Start a section."""
        self._blocks.append(Heading(text))

    def text(self, paragraph: str) -> None:
        """Add a paragraph of plain text."""
        self._blocks.append(Paragraph(paragraph))

    def equation(self, pieces: Sequence[str]) -> None:
        """Add an equation, as pieces of LaTeX between which a line may break."""
        self._blocks.append(Equation(pieces))

    def code(self, text: str) -> None:
        """Add a listing."""
        self._blocks.append(Code(text))

    def table(
        self, name: str, caption: str, frame: pd.DataFrame, digits: int = 3, headline: bool = False
    ) -> None:
        """Add a table. `name` is its files' stem, and a `headline` table is also printed."""
        self.tables[name] = frame
        self._blocks.append(Table(name, caption, frame, digits))
        if headline:
            self._headline.append(f"{caption}\n\n{to_text(frame, digits)}")

    def figure(self, name: str, caption: str, figure: "Figure") -> None:
        """Add a Matplotlib figure."""
        self._blocks.append(Picture(name, caption, figure))

    def attach(self, name: str, content: bytes) -> None:
        """Add a file to the folder `rerun`."""
        self._attached[name] = content

    def write(self, out: PathLike) -> None:
        """Write `appendix.tex`, `appendix.html`, and the files that go with them."""
        folder, pictures = Path(out).expanduser(), {}
        try:
            for part in ("tables", "figures", *(["rerun"] if self._attached else [])):
                (folder / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot use it as a folder ({error.strerror}).") from None
        for block in self._blocks:
            if isinstance(block, Table):
                write_text(folder / "tables" / f"{block.name}.csv", to_csv(_errors_apart(block.frame)))
                write_text(folder / "tables" / f"{block.name}.tex", latex.table_file(block))
            elif isinstance(block, Picture):
                for suffix in ("pdf", "png"):
                    with replacing(folder / "figures" / f"{block.name}.{suffix}") as draft:
                        block.figure.savefig(draft, dpi=130, bbox_inches="tight")
                pictures[block.name] = (folder / "figures" / f"{block.name}.png").read_bytes()
        for name, content in self._attached.items():
            with replacing(folder / "rerun" / name) as draft:
                draft.write_bytes(content)
        write_text(folder / "appendix.tex", latex.document(self.title, self._blocks))
        write_text(folder / "appendix.html", page(self.title, self._blocks, pictures))

    def __str__(self) -> str:
        return "\n\n".join([self.title, *self._headline])

    __repr__ = __str__


def with_error(value: float, error: float, decimals: int = 2) -> str:
    """A figure followed by its Monte Carlo error in brackets."""
    if pd.isna(value):
        return ""
    return f"{value:z.{decimals}f}" + ("" if pd.isna(error) else f" ({error:.{decimals}f})")


def with_errors(frame: pd.DataFrame, names: Sequence[str], decimals: int | None = None) -> pd.DataFrame:
    """The named columns, each with its `_mcse` column in brackets. By default that gets two significant digits."""

    def shown(value: float, error: float) -> str:
        sizes = [size for size in (error, abs(value) / 10, 0.1) if 0 < size < math.inf]
        own = min(max(1 - math.floor(math.log10(sizes[0])), 0), 8)
        return with_error(value, error, own if decimals is None else decimals)

    columns = {name.replace("_", " "): list(map(shown, frame[name], frame[f"{name}_mcse"])) for name in names}
    return pd.DataFrame(columns, frame.index)


def _errors_apart(frame: pd.DataFrame) -> pd.DataFrame:
    """For a spreadsheet, each column of `with_error` cells as two columns of numbers."""
    columns = []
    for name, column in frame.items():
        cells = column.astype(object).fillna("").astype(str)
        parts = cells.str.extract(r"^(-?[\d.]+)?(?: \(([\d.]+)\))?$")
        apart = parts[1].notna().any() and (parts[0].notna() | (cells == "")).all()
        columns += [parts.set_axis([name, f"{name} error"], axis=1)] if apart else [column]
    return pd.concat(columns, axis=1)
