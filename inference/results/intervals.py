"""Functions of the parameters: their expressions, and their estimates with intervals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.parse import parse
from choicezoo.data.expressions.tree import Expression, names
from choicezoo.models.keys import as_text

Z_95 = 1.959963984540054


def interval_table(
    index: object, value: Floats | float = np.nan, error: Floats | float = np.nan, draws: Floats | None = None
) -> pd.DataFrame:
    """From values and their standard errors, or from posterior draws as (draw, value)."""
    if draws is None:
        low, high = value - Z_95 * error, value + Z_95 * error
    else:
        value = draws.mean(axis=0)
        error = draws.std(axis=0, ddof=1)
        (low, high) = np.quantile(draws, [0.025, 0.975], axis=0)
    return pd.DataFrame({"estimate": value, "std_err": error, "low": low, "high": high}, index)


def parse_parameters(text: object, known: Sequence[str]) -> Expression:
    """An expression in which parameters' names, dots and brackets included, need no backticks."""
    spellings = "|".join(re.escape(name).replace(",", ", ?") for name in sorted(known, key=len, reverse=True))
    pattern = rf"`[^`]*`|(?<![\w.])(?:{spellings})(?![\w.\[])|(?<![\w.])[^\W\d]\w*(?:\.\w+|\[\d+\])+"

    def quoted(match: re.Match[str]) -> str:
        return match[0] if match[0].startswith("`") else f"`{match[0].replace(', ', ',')}`"

    expression = parse(re.sub(pattern, quoted, as_text("the expression", text)), "the expression")
    for name in names(expression):
        if name not in known:
            raise InputError(f'"{name}" is not a parameter. {suggestion(name, known)}')
    return expression
