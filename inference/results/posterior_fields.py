"""What the posteriors of all families have in common."""

from typing import TypedDict

import pandas as pd

from choicezoo.data.stored import JsonObject


class PosteriorFields(TypedDict):
    """The fields of a `Result` that any family's posterior gives."""

    estimates: pd.Series
    covariance: pd.DataFrame
    robust_covariance: pd.DataFrame
    converged: bool
    held: tuple[str, ...]
    warnings: tuple[str, ...]
    statistics: dict[str, float]
    settings: JsonObject
    details: pd.DataFrame
    priors: dict[str, str]
    data_hash: str
    state: JsonObject
