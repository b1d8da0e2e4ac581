"""Figures that need no screen, and that show in a notebook."""

import io
import math
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure


class ShownFigure(Figure):
    """A notebook shows this one without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=90)
        return picture.getvalue()


def panels(
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (3.6, 2.8),
    *,
    sharey: bool | Literal["row"] = False,
) -> tuple[Figure, list[Axes]]:
    """A figure, and `count` axes of `size` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = ShownFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def plain(label: object) -> str:
    """A user's label that Matplotlib will neither set as mathematics nor leave out of a legend."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
