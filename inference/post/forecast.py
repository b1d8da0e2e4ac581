"""Expected amounts, for an outcome whose answer is not one of a few options: a mean, or the demand for goods."""

import numpy as np
from scipy.special import ndtr

from choicezoo.data.arrays import Floats, blocks
from choicezoo.inference.post.history import History
from choicezoo.inference.post.uncertainty import COSTLY_DRAWS, Uncertainty
from choicezoo.models.integration.generate import row_values
from choicezoo.models.integration.points.sobol import Sobol
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws
from choicezoo.models.specification.binding import Setup

_AT_ONCE = 2**19  # options times draws
# Options times draws, over all the evaluations behind a standard error, above which those take fewer draws.
_FOR_ERRORS, _FEWEST = 2**24, 32


class Forecast:
    """The mean of the outcome's `forecast` over its errors and the tastes. The draws are the same at every call."""

    def __init__(self, known: Uncertainty, setup: Setup, draws: int, history: History | None) -> None:
        self._known, self.setup, self._history = known, setup, history
        self._outcome, model = setup.outcomes[0].named.outcome, setup.model
        self._errors = len(setup.choices.alternatives) * self._outcome.draws_errors
        self._draws = draws if model.tastes.all_draws or self._errors else 1
        calls = 2 * len(known.raw) if known.draws is None else COSTLY_DRAWS
        self._fewer = self._draws
        while (
            self._fewer >= 2 * _FEWEST and self._fewer * calls * len(setup.choices.option_row) > _FOR_ERRORS
        ):
            self._fewer //= 2
        self._normals = self._drawn()
        self._centres: dict[Setup, tuple[Floats, Floats]] = {}

    def __call__(self, raw: Floats, setup: Setup | None = None) -> Floats:
        """Each option's first figure. `setup` may have other data than the forecast's own, for the same tasks.

        All the draws give the value at the estimates, and fewer give its change from there.
        """
        setup = setup or self.setup
        whole, part = self._centre(setup)
        change = 0.0 if raw is self._known.raw else self._means(raw, setup, self._fewer)[0] - part
        return np.asarray(whole[0] + change)

    def others(self) -> dict[str, Floats]:
        """The figures after the first, at the estimates."""
        return dict(zip(self._outcome.figures[1:], self._centre(self.setup)[0][1:], strict=True))

    def _centre(self, setup: Setup) -> tuple[Floats, Floats]:
        if setup not in self._centres:
            whole = self._means(self._known.raw, setup, self._draws)
            if (failed := ~np.isfinite(whole[0])).any():
                raise setup.choices.table.error(
                    setup.choices.option_row[failed].min(),
                    f"the {self._outcome.figures[0]} is not finite. Check this row against the model's expressions.",
                )
            part = whole if self._fewer == self._draws else self._means(self._known.raw, setup, self._fewer)
            self._centres[setup] = whole, part[0]
        return self._centres[setup]

    def _drawn(self) -> Floats:
        """As (dimension, set, draw), for the tastes and then the errors. Tasks take the sets in turn."""
        own = 0 if self._history is None else len(self._history.inter)
        size = len(self.setup.model.tastes.all_draws) - own + self._errors
        sets = min(self.setup.choices.n_tasks, max(2**23 // (self._draws * max(size, 1)), 1))
        return normal_draws(QMCDraws(Sobol(), size, own, bool(own)), np.arange(sets), self._draws, 0)

    def _means(self, raw: Floats, setup: Setup, draws: int) -> Floats:
        """As (figure, option), from the first so many draws."""
        space, choices, model = self._known.space, setup.choices, setup.model
        respondent, task = choices.task_respondent, choices.option_task
        sets = np.arange(choices.n_tasks) % self._normals.shape[1]
        weights = space.shares(raw, setup.columns)[..., None]
        if self._history is not None:
            weights = self._history.weights(raw)[..., :draws]
        weights = np.broadcast_to(weights, (model.classes, choices.n_respondents, draws))
        weights = weights / weights.sum(axis=(0, 2), keepdims=True)
        columns = {name: column[respondent, None] for name, column in setup.columns.items()}
        total = np.zeros((len(self._outcome.figures), len(task)))
        for first, stop in blocks(np.full(draws, len(task)), _AT_ONCE):
            normals = self._normals[:, sets, first:stop]
            uniforms = np.empty((len(task), 0))
            if self._errors:
                uniforms = ndtr(normals[choices.option_alternative - self._errors, task])
            if self._history is not None and len(self._history.inter):
                normals = np.concatenate([self._history.inter[:, respondent, first:stop], normals])
            for group in range(model.classes):
                given = columns | dict(zip(model.tastes.all_draws, normals, strict=False))
                scope = space.scope(raw, given, group)
                tastes = {
                    name: scope[name] + np.zeros((choices.n_tasks, 1)) for name in model.tastes.coefficients
                }
                values = row_values(setup.outcomes[0], space, raw, tastes)
                with np.errstate(all="ignore"):
                    figures = self._outcome.forecast(values, choices, uniforms)
                weight = weights[group, choices.option_respondent, first:stop]
                if model.latent_classes.draws and self._history is None:  # each draw has its own shares
                    weight = space.shares(raw, given)[group, task] / draws
                total += [(figure * weight).sum(axis=1) for figure in figures]
        return total
