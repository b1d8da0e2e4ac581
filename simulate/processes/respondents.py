"""Answers to a table of tasks, by any number of respondents."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from choicezoo.data.arrays import offsets_of
from choicezoo.data.errors import InputError, listing
from choicezoo.data.tables.read import TableLike
from choicezoo.inference.results.result import Result
from choicezoo.models.integration.start_values import Pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel
from choicezoo.models.specification.space import Space
from choicezoo.models.tastes.coefficients import Parameter
from choicezoo.simulate.choices import simulate_choices
from choicezoo.simulate.processes.source import DataSet, Source, Truth, refuse_options, rows_in_turn

_MOST_CLASSES_MATCHED = 6


class Respondents(Source):
    unit = "respondents"
    model: ChoiceModel

    def __init__(self, model: ChoiceModel, tasks: TableLike, options: Mapping[str, object]) -> None:
        refuse_options(model, options, ())
        self.model = model = Setup.of_tasks(model, tasks).model if model.open_keys else model
        # Reading the first outcome refuses a bad cell now, by its own row.
        setup = Setup.unanswered(model, tasks, model.named_outcomes[0])
        choices, table, columns = setup.choices, setup.choices.table, model.columns
        rows = np.flatnonzero(choices.row_task >= 0)
        rows = rows[np.argsort(choices.row_task[rows], kind="stable")]
        self._frame = table.as_read().iloc[rows]
        self._offsets = offsets_of(np.bincount(choices.task_respondent[choices.row_task[rows]]))
        names = (columns.respondent or columns.task, columns.cluster)
        self._ids = tuple(dict.fromkeys(table.header(name) for name in names if name))
        self.size, self.identity = len(self._offsets) - 1, {"tasks": table.digest()}
        self.tables = {"tasks": table}

    @property
    def parameters(self) -> Sequence[Parameter]:
        return self.model.parameters

    def truth(self, values: Mapping[str, float] | pd.Series) -> dict[str, float]:
        space = Space(self.model)
        reported = space.reported(space.from_reported(values, "truth"))
        return dict(zip(space.names, reported.round(14).tolist(), strict=True))

    def prior_draws(self, priors: Mapping[str, str], fixed: Truth, count: int, seed: int) -> list[Truth]:
        """Correlations, class shares and gaps between cuts may keep their default priors, which use no data."""
        from choicezoo.inference.bayes.tree import prior_draws
        from choicezoo.models.bayes.priors import Priors

        space = Space(replace(self.model, hold={**self.model.hold, **fixed}, priors=priors))
        ones = dict.fromkeys(self.model.tastes.coefficients, 1.0)
        joint = Priors(space, Pilot(space.raw(0.0), np.ones(len(space.names)), ones, ones))
        if lacking := [name for name in (*joint.shared, *joint.separate) if name not in joint.given]:
            raise InputError(
                f"truth: {listing(lacking)} has no prior to draw from, since a default one depends on the data. "
                "Give each a prior."
            )
        if not joint.proper:
            raise InputError(
                "truth: a flat prior cannot be drawn from, nor can one on a share or an allocation."
            )
        raws = prior_draws(joint, count, np.random.default_rng(seed))
        return [dict(zip(space.names, space.reported(raw).tolist(), strict=True)) for raw in raws]

    def tasks(self, size: int) -> pd.DataFrame:
        """The tasks of a sample. A respondent who comes round again gets a new number."""
        rows, places = rows_in_turn(self._offsets, size)
        frame, rounds = self._frame.iloc[rows].reset_index(drop=True), places // self.size
        return frame.assign(
            **{name: rounds * len(self._frame) + pd.factorize(frame[name])[0] for name in self._ids}
        )

    def simulate(self, truth: Truth, size: int, seed: int) -> DataSet:
        model = replace(self.model, hold={name: truth[name] for name in self.model.hold})
        return DataSet(simulate_choices(model, self.tasks(size), truth, seed=seed).table)

    def as_labelled_by(self, result: Result, truth: Truth) -> Truth:
        """A fit sorts its classes by size, so two of nearly one size come in either order."""
        model, space = self.model, Space(self.model)
        alike = 1 < model.classes <= _MOST_CLASSES_MATCHED and model.latent_classes.exchangeable
        held = any(p.group is not None and p.name in model.hold for p in space.parameters)
        if not alike or held or list(result.estimates.index) != space.names:
            return truth
        raw, errors = space.from_reported(truth), np.sqrt(np.abs(np.diag(result.covariance)))
        orders = permutations(range(model.classes))
        candidates = np.array(
            [space.reported(space.largest_first(raw, -np.array(order))) for order in orders]
        )
        with np.errstate(all="ignore"):
            distances = np.nansum(((candidates - result.estimates.to_numpy()) / errors) ** 2, axis=1)
        return dict(zip(space.names, candidates[distances.argmin()].round(14).tolist(), strict=True))
