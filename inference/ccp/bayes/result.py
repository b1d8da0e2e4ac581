"""A dynamic model's posterior as a result."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.stored import JsonObject
from choicezoo.inference.ccp.result import DynamicResult
from choicezoo.inference.results.intervals import interval_table
from choicezoo.inference.results.posterior_fields import PosteriorFields
from choicezoo.models.dynamic.model import DynamicLogit

if TYPE_CHECKING:
    import xarray as xr


# A counterfactual solves the model twice for each of this many draws.
_COUNTERFACTUAL_DRAWS = 200


def dynamic_result(
    tree: "xr.DataTree", about: JsonObject, model: DynamicLogit, fields: PosteriorFields
) -> DynamicResult:
    """`fields` are those that any posterior has, and `about` is what `DynamicPosterior.groups` returned."""
    draws = np.asarray(fields["state"]["reported_draws"])
    thinned, stored = slice(None, None, -(-len(draws) // _COUNTERFACTUAL_DRAWS)), about["state"]["transition"]
    factors = (model if stored is None else replace(model, transition=stored)).product.factors
    changes, tables = {}, []
    for place, (name, labels) in enumerate(about["factors"].items()):
        array = tree[f"transitions/{place}"]["numbers"].transpose("chain", "draw", "place")
        places, numbers = array["place"].to_numpy(), array.to_numpy().reshape(len(draws), -1)
        changes[name] = {"places": places, "rows": numbers[thinned] - factors[name].numbers[places]}
        if any(labels):
            tables += [interval_table(labels, draws=numbers)]
    rows = draws[thinned] - fields["estimates"].to_numpy()
    errors = {"kind": "draws", "parameters": rows, "transition": changes}
    own: PosteriorFields = {
        **fields,
        "statistics": {**about["statistics"], **fields["statistics"]},
        "state": {**about["state"], **fields["state"], "errors": errors},
    }
    derived = pd.concat(tables) if tables else None
    return DynamicResult(model=model, title="Dynamic logit, posterior by NUTS", derived=derived, **own)
