"""Probabilities and shares on new data, for the population or given a respondent's earlier choices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.data.choices.scenarios import as_scenario
from choicezoo.data.errors import InputError, listing, warn
from choicezoo.data.tables.table import Table
from choicezoo.inference.post.conditional import Weighted, adapted_likelihood, as_probabilities
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.prediction import Prediction
from choicezoo.models.specification.binding import Setup, choice_outcome, read_for

type Found = Floats | tuple[Floats, Floats]


class Predictor:
    """Call it with raw parameters for each option's probability and, for the population, its Jacobian."""

    def __init__(
        self, known: Uncertainty, table: Any, draws: int, given: Any = None, outcome: str | None = None
    ) -> None:
        self.space, named = known.space, choice_outcome(known.space.model, outcome, "a prediction")
        self.setup = Setup.unanswered(self.space.model, table, named)
        self._history, inter, self.outcome = None, None, named.outcome
        if given is not None and self.space.model.outermost == "inter":
            if not self.space.model.columns.respondent:
                raise InputError(
                    "given needs respondent in [columns], to match earlier choices with new tasks."
                )
            earlier = Setup.of(self.space.model, given)
            self._who = pd.Index(earlier.choices.respondents).get_indexer(self.setup.choices.respondents)
            if (self._who < 0).any():
                raise InputError(
                    f"{earlier.choices.table.source} has no earlier choices by the respondents "
                    f"{listing(self.setup.choices.respondents[self._who < 0])}. Predict for them without given."
                )
            self._history = adapted_likelihood(earlier, known.raw, draws)
            outer = np.hstack([self._history.outer_draws(block) for block in self._history.blocks])[:-1]
            inter = outer.reshape(len(outer), earlier.choices.n_respondents, -1 if len(outer) else 1)[
                :, self._who
            ]
            self._latent = dict(zip(self.space.model.latent_classes.draws, inter, strict=False))
        self.likelihood = Likelihood(
            Prediction(self.setup.each_option_chosen(), self.setup.choices.option_task, draws, inter)
        )

    def __call__(self, raw: Floats) -> Found:
        if self._history is None:
            values, scores = self.likelihood(raw)
            if self.outcome.error_draws:  # simulated, they add up to 1 only nearly
                task = self.setup.choices.option_task
                values = values - np.log(np.bincount(task, np.exp(values)))[task]
                scores = scores - sum_by(task, np.exp(values)[:, None] * scores)[task]
            return np.exp(values), np.exp(values)[:, None] * scores
        history = self._history
        classes = self.space.model.classes
        respondent = self.setup.choices.option_respondent
        weights = np.hstack([Weighted(history, block, self.space, raw).weights for block in history.blocks])
        weights = weights.reshape(classes, history.setup.choices.n_respondents, -1)[:, self._who]
        # Each draw below has its class's share in it.
        given = {name: column[:, None] for name, column in self.setup.columns.items()}
        given |= self._latent
        shares = self.space.shares(raw, given)
        weights = weights / (shares if shares.ndim == 3 else shares[..., None]).clip(1e-300)
        parts = []
        for first, stop in self.likelihood.blocks:
            each = np.exp(self.likelihood.per_draw((first, stop), raw)).reshape(classes, stop - first, -1)
            parts.append(
                (each * weights[:, respondent[first:stop]]).mean(axis=2).sum(axis=0) * weights.shape[2]
            )
        found, task = np.concatenate(parts), self.setup.choices.option_task
        return found / np.bincount(task, found)[task] if self.outcome.error_draws else found

    def shares(self, raw: Floats, alternatives: list[str]) -> Floats:
        """The weighted mean over tasks, as (alternative, 1), or with the Jacobian in further columns."""
        choices, found = self.setup.choices, self(raw)
        weights = choices.weights[choices.option_respondent] / choices.weights[choices.task_respondent].sum()
        sums = sum_by(
            choices.option_alternative,
            np.column_stack(found if isinstance(found, tuple) else [found]) * weights[:, None],
        )
        out = np.zeros((len(alternatives), sums.shape[1]))
        out[[alternatives.index(label) for label in choices.alternatives[: len(sums)]]] = sums
        return out


def with_jacobian(columns: Floats) -> Found:
    return (columns[:, 0], columns[:, 1:]) if columns.shape[1] > 1 else columns[:, 0]


def predict(known: Uncertainty, table: Any, given: Any, draws: int, outcome: str | None) -> pd.DataFrame:
    predictor = Predictor(known, table, draws, given, outcome)
    choices, columns = predictor.setup.choices, known.space.model.columns
    rows, source = choices.option_row, choices.table
    ids = {
        role: np.asarray(source.frame[source.header(name)])[rows]
        for role, name in columns.named().items()
        if role in ("respondent", "occasion", "task")
    }
    labels = np.array(choices.alternatives, dtype=object)[choices.option_alternative]
    out = as_probabilities(known.table(predictor, None), known)
    out = pd.concat([pd.DataFrame({**ids, "alternative": labels}), out], axis=1).set_axis(
        source.frame.index[rows]
    )
    return out.iloc[np.argsort(rows, kind="stable")].rename_axis(
        "row" if out.index.nlevels == 1 else [None] * out.index.nlevels
    )


def _comparable(known: Uncertainty, scenarios: Mapping[Any, Any], outcome: str | None) -> dict[Any, Table]:
    """The scenarios' tables, each keeping the rows that the first keeps."""
    model = known.space.model
    layout = choice_outcome(model, outcome, "a prediction").layout
    tables = {name: read_for(model, source) for name, source in scenarios.items()}
    (_, base), *others = tables.items()
    for name, table in others:
        if difference := as_scenario(base, table, layout, f'"{name}"').difference:
            warn(
                f"The scenario {difference}. So its change in shares is in part a change in who is compared."
            )
    return tables


def shares(known: Uncertainty, scenarios: Any, given: Any, draws: int, outcome: str | None) -> pd.DataFrame:
    """Each scenario's shares, and with several, each one's change from the first."""
    several = isinstance(scenarios, Mapping) and not any(np.ndim(value) == 1 for value in scenarios.values())
    if several and not scenarios:
        raise InputError("there are no scenarios.")
    tables = _comparable(known, scenarios, outcome) if several else {"": scenarios}
    predictors = {name: Predictor(known, table, draws, given, outcome) for name, table in tables.items()}
    alternatives = list(
        dict.fromkeys(label for one in predictors.values() for label in one.setup.choices.alternatives)
    )

    def levels_and_changes(raw: Floats) -> Found:
        levels = [predictor.shares(raw, alternatives) for predictor in predictors.values()]
        return with_jacobian(np.vstack([*levels, *(level - levels[0] for level in levels)]))

    index = pd.MultiIndex.from_product([list(predictors), alternatives], names=["scenario", "alternative"])
    both = known.table(levels_and_changes, None)
    out = as_probabilities(both.iloc[: len(index)].set_axis(index), known, "share")
    changes = both.iloc[len(index) :].set_axis(index)
    return (
        out.assign(change=changes["estimate"], change_std_err=changes["std_err"])
        if several
        else out.droplevel("scenario")
    )
