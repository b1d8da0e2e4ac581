"""Probabilities and shares on new data, for the population or given a respondent's earlier choices."""

from collections.abc import Mapping
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, sum_by
from choicezoo.data.choices.scenarios import as_scenario
from choicezoo.data.errors import InputError, warn
from choicezoo.data.tables.read import TableLike
from choicezoo.data.tables.table import Table
from choicezoo.inference.post.conditional import as_probabilities
from choicezoo.inference.post.forecast import Forecast
from choicezoo.inference.post.history import History
from choicezoo.inference.post.uncertainty import Uncertainty
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.prediction import Prediction
from choicezoo.models.specification.binding import Setup, predicted_outcome, read_for

type Found = Floats | tuple[Floats, Floats]


class Predictor:
    """Call it with raw parameters for each option's probability, or for the first figure of its forecast.

    Probabilities for the population come with their Jacobian.
    """

    def __init__(
        self,
        known: Uncertainty,
        table: TableLike,
        draws: int,
        given: TableLike | None = None,
        outcome: str | None = None,
    ) -> None:
        self.space, named = known.space, predicted_outcome(known.space.model, outcome)
        self.setup, self.outcome = Setup.unanswered(self.space.model, table, named), named.outcome
        self._draws, self._history = draws, History.of(known, self.setup.choices, given, draws)
        self.forecast = (
            None if self.outcome.categorical else Forecast(known, self.setup, draws, self._history)
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        inter = None if self._history is None else self._history.inter
        return Likelihood(
            Prediction(self.setup.each_option_chosen(), self.setup.choices.option_task, self._draws, inter)
        )

    def __call__(self, raw: Floats) -> Found:
        if self.forecast is not None:
            return self.forecast(raw)
        if self._history is None:
            values, scores = self.likelihood(raw)
            if self.outcome.error_draws:  # simulated, they add up to 1 only nearly
                task = self.setup.choices.option_task
                values = values - np.log(np.bincount(task, np.exp(values)))[task]
                scores = scores - sum_by(task, np.exp(values)[:, None] * scores)[task]
            return np.exp(values), np.exp(values)[:, None] * scores
        classes, respondent = self.space.model.classes, self.setup.choices.option_respondent
        # Each draw below has its class's share in it.
        given = {name: column[:, None] for name, column in self.setup.columns.items()}
        given |= dict(zip(self.space.model.latent_classes.draws, self._history.inter, strict=False))
        shares = self.space.shares(raw, given)
        weights = self._history.weights(raw) / (shares if shares.ndim == 3 else shares[..., None]).clip(
            1e-300
        )
        parts = []
        for first, stop in self.likelihood.blocks:
            each = np.exp(self.likelihood.per_draw((first, stop), raw)).reshape(classes, stop - first, -1)
            parts.append(
                (each * weights[:, respondent[first:stop]]).mean(axis=2).sum(axis=0) * weights.shape[2]
            )
        found, task = np.concatenate(parts), self.setup.choices.option_task
        return found / np.bincount(task, found)[task] if self.outcome.error_draws else found

    def shares(self, found: Found, alternatives: list[str]) -> Floats:
        """The weighted mean over tasks, as (alternative, 1), or with the Jacobian in further columns."""
        choices = self.setup.choices
        weights = choices.weights[choices.option_respondent] / choices.weights[choices.task_respondent].sum()
        sums = sum_by(
            choices.option_alternative,
            np.column_stack(found if isinstance(found, tuple) else [found]) * weights[:, None],
        )
        out = np.zeros((len(alternatives), sums.shape[1]))
        out[[alternatives.index(label) for label in choices.alternatives[: len(sums)]]] = sums
        return out

    def others(self) -> dict[str, Floats]:
        """A forecast's figures after the first, for each option."""
        return {} if self.forecast is None else self.forecast.others()

    def named(self, table: pd.DataFrame, known: Uncertainty, probability: str) -> pd.DataFrame:
        """A table of estimates, with their column named for what they are."""
        if self.forecast is None:
            return as_probabilities(table, known, probability)
        return table.rename(columns={"estimate": self.outcome.figures[0]})

    @property
    def step(self) -> float:
        """For differences, in standard errors. Demand has a kink in each draw, which a step must average over."""
        return 0.2 if self.outcome.draws_errors else 1e-4


def with_jacobian(columns: Floats) -> Found:
    return (columns[:, 0], columns[:, 1:]) if columns.shape[1] > 1 else columns[:, 0]


def predict(
    known: Uncertainty, table: TableLike, given: TableLike | None, draws: int, outcome: str | None
) -> pd.DataFrame:
    predictor = Predictor(known, table, draws, given, outcome)
    choices, columns = predictor.setup.choices, known.space.model.columns
    rows, source = choices.option_row, choices.table
    ids = {
        role: np.asarray(source.frame[source.header(name)])[rows]
        for role, name in columns.named().items()
        if role in ("respondent", "occasion", "task")
    }
    if any(choices.alternatives):
        ids[predictor.outcome.option] = np.array(choices.alternatives, dtype=object)[
            choices.option_alternative
        ]
    out = predictor.named(known.table(predictor, None, step=predictor.step), known, "probability")
    if predictor.forecast is None and (failed := out["probability"].isna().to_numpy()).any():
        raise source.error(
            rows[failed].min(), "a probability is not finite. Check this row against the model's expressions."
        )
    out = (
        pd.DataFrame(ids, out.index).join(out.assign(**predictor.others())).set_axis(source.frame.index[rows])
    )
    return out.iloc[np.argsort(rows, kind="stable")].rename_axis(
        "row" if out.index.nlevels == 1 else [None] * out.index.nlevels
    )


def _are_several(scenarios: object) -> TypeGuard[Mapping[str, TableLike]]:
    """Whether it is tables by name. A mapping of columns is one table."""
    return isinstance(scenarios, Mapping) and not any(np.ndim(value) == 1 for value in scenarios.values())


def _comparable(
    known: Uncertainty, scenarios: Mapping[str, TableLike], outcome: str | None
) -> dict[str, Table]:
    """The scenarios' tables, each keeping the rows that the first keeps."""
    model = known.space.model
    layout = predicted_outcome(model, outcome).layout
    tables = {name: read_for(model, source) for name, source in scenarios.items()}
    (_, base), *others = tables.items()
    for name, table in others:
        if difference := as_scenario(base, table, layout, f'"{name}"').difference:
            warn(
                f"The scenario {difference}. So its change in shares is in part a change in who is compared."
            )
    return tables


def shares(
    known: Uncertainty,
    scenarios: TableLike | Mapping[str, TableLike],
    given: TableLike | None,
    draws: int,
    outcome: str | None,
) -> pd.DataFrame:
    """Each scenario's shares, and with several, each one's change from the first."""
    tables: Mapping[str, TableLike]
    if _are_several(scenarios):
        if not scenarios:
            raise InputError("there are no scenarios.")
        tables = _comparable(known, scenarios, outcome)
    else:
        tables = {"": cast(TableLike, scenarios)}
    predictors = {name: Predictor(known, table, draws, given, outcome) for name, table in tables.items()}
    alternatives = list(
        dict.fromkeys(label for one in predictors.values() for label in one.setup.choices.alternatives)
    )
    base = next(iter(predictors.values()))
    for name, predictor in predictors.items():
        if doubt := base.outcome.doubt_about(base.setup.choices, predictor.setup.choices):
            warn(f'The scenario "{name}" {doubt}.')

    def levels_and_changes(raw: Floats) -> Found:
        levels = [predictor.shares(predictor(raw), alternatives) for predictor in predictors.values()]
        return with_jacobian(np.vstack([*levels, *(level - levels[0] for level in levels)]))

    index = pd.MultiIndex.from_product(
        [list(predictors), alternatives], names=["scenario", base.outcome.option]
    )
    both = known.table(levels_and_changes, None, step=base.step)
    out = base.named(both.iloc[: len(index)].set_axis(index), known, "share")
    for figure in base.others():
        out[figure] = np.vstack(
            [one.shares(one.others()[figure], alternatives) for one in predictors.values()]
        )
    changes = both.iloc[len(index) :].set_axis(index)
    if not _are_several(scenarios):
        return out.droplevel("scenario")
    out = out.assign(change=changes["estimate"], change_std_err=changes["std_err"])
    return out if any(alternatives) else out.droplevel(1)
