"""The parts of an appendix. Every string in them is plain text, apart from an equation's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Equation:
    """Pieces of LaTeX, between which a line may break. A user's name in them comes from `notation.word`."""

    pieces: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """`name` is the stem of its files."""

    name: str
    caption: str
    frame: pd.DataFrame
    digits: int


@dataclass(frozen=True, eq=False)
class Picture:
    name: str
    caption: str
    figure: "Figure"


type Block = Heading | Paragraph | Equation | Code | Table | Picture
