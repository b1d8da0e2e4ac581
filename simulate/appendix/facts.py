"""The parts that every appendix has: the model, the data and the versions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import tomli_w

from choicezoo.data.tables.labels import Labels
from choicezoo.data.tables.table import Table
from choicezoo.models.keys import Model
from choicezoo.simulate.appendix.document import Appendix


def model_file(model: Model) -> str:
    return tomli_w.dumps(model.to_dict())


def column_summary(table: Table) -> dict[str, dict[str, float]]:
    """A few figures for each column that a model has read, over all rows of the table."""
    rows: dict[str, dict[str, float]] = {}
    for name, values in table.used().items():
        if isinstance(values, Labels):
            codes = values.codes[values.codes >= 0]
            rows[name] = {"cells": len(codes), "distinct": len(np.unique(codes))}
        else:
            given = values[np.isfinite(values)]
            rows[name] = {"cells": len(given), "distinct": len(np.unique(given))}
            if len(given):
                rows[name] |= {
                    "mean": given.mean(),
                    "sd": given.std(),
                    "min": given.min(),
                    "max": given.max(),
                }
    return rows


def add_columns(out: Appendix, name: str, columns: Mapping[str, Mapping[str, float]]) -> None:
    frame = pd.DataFrame.from_dict(dict(columns), orient="index").rename_axis("column")
    out.table(name, "The columns that the model uses, over all rows", frame, digits=4)


def add_versions(out: Appendix, versions: Mapping[str, str], whose: str) -> None:
    out.text(f"{whose}: " + ", ".join(f"{name} {number}" for name, number in versions.items()) + ".")
