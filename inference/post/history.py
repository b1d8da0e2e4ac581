"""Respondents' earlier answers, as weighted draws of their own tastes."""

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.data.choices.choices import Choices
from choicezoo.data.errors import InputError, listing
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.post.conditional import Weighted, adapted_likelihood
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.specification.binding import Setup


class History:
    """For the respondents of some new tasks. `inter` are their draws, as (dimension, respondent, draw)."""

    def __init__(self, known: Uncertainty, tasks: Choices, given: TableLike | None, draws: int) -> None:
        self._space, model = known.space, known.space.model
        if not model.columns.respondent:
            raise InputError("given needs respondent in [columns], to match earlier choices with new tasks.")
        earlier = Setup.of(model, given)
        self._who = pd.Index(earlier.choices.respondents).get_indexer(tasks.respondents)
        if (self._who < 0).any():
            raise InputError(
                f"{earlier.choices.table.source} has no earlier choices by the respondents "
                f"{listing(tasks.respondents[self._who < 0])}. Predict for them without given."
            )
        self._likelihood, self._count = (
            adapted_likelihood(earlier, known.raw, draws),
            earlier.choices.n_respondents,
        )
        outer = np.hstack([self._likelihood.outer_draws(block) for block in self._likelihood.blocks])[:-1]
        self.inter: Floats = outer.reshape(len(outer), self._count, -1 if len(outer) else 1)[:, self._who]

    @classmethod
    def of(cls, known: Uncertainty, tasks: Choices, given: TableLike | None, draws: int) -> "History | None":
        """None if there are no earlier answers, or if they say nothing about later ones."""
        informative = given is not None and known.space.model.outermost == "inter"
        return cls(known, tasks, given, draws) if informative else None

    def weights(self, raw: Floats) -> Floats:
        """As (class, respondent, draw). Each respondent's add up to 1."""
        likelihood = self._likelihood
        weights = np.hstack(
            [Weighted(likelihood, block, self._space, raw).weights for block in likelihood.blocks]
        )
        return weights.reshape(self._space.model.classes, self._count, -1)[:, self._who]
