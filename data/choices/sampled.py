"""Tasks that hold a sample of their alternatives."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.choices.layout import Layout, key_of
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.tree import names


def sampling_corrections(choices: Choices, layout: Layout) -> Floats:
    """Minus the log of each option's `sampling_probability`, as (option,)."""
    table, chances = choices.table, np.ones(len(choices.option_row))
    labels = np.array(choices.alternatives)[choices.option_alternative]
    for label, expression in layout.data["sampling_probability"].items():
        where, own = key_of("sampling_probability", label), slice(None) if label is None else labels == label
        for name in names(expression):
            table.require(name, where)
        chances[own] = evaluate(expression, table, choices.option_row[own], where)
    if (wrong := np.flatnonzero((chances <= 0) | (chances > 1))).size:
        raise table.error(
            choices.option_row[wrong[0]],
            f'the sampling_probability of "{labels[wrong[0]]}" is {chances[wrong[0]]:g}. It must be above 0 and at '
            "most 1. For the chosen alternative, give the chance that it would have had if it were not chosen.",
        )
    return -np.log(chances)
