"""A design, with what to expect of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats, Ints, ranges
from choicezoo.data.choices.layout import Columns
from choicezoo.data.errors import InputError, one_of, whole_number
from choicezoo.data.stored import JsonObject, jsonable
from choicezoo.inference.results import formats
from choicezoo.inference.results.result import Setting
from choicezoo.simulate.designs.plan import Plan
from choicezoo.simulate.designs.profiles import BLOCK

RESPONDENTS = 100
MAX_ROWS = 10**8
TASK_ORDER, POSITION = "task_order", "position"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """The tasks of an experiment, with the precision to expect of them.

    Attributes
    ----------
    tasks
        A row for each alternative of each task of each block.
    assumed
        The values that the design was made for.
    criterion
        det(I)**(1/d) for one respondent's information I in d parameters. Larger is better.
    prior_criterion
        Its geometric mean over the plan's prior, if there is one.
    logit_criterion
        That of a plain logit in the means, for a model whose scores have a closed form.
    exact
        Whether every sequence of answers was summed.
    settings
        How it was made.
    warnings
        Doubts about the design or the assumed values.

    Examples
    --------
    >>> design = cz.design("examples/design_model.toml", "examples/design_plan.toml", criterion="logit")
    >>> len(design.tasks)
    24
    """

    tasks: pd.DataFrame
    assumed: pd.Series
    criterion: float
    prior_criterion: float | None
    logit_criterion: float | None
    exact: bool
    settings: Mapping[str, Setting]
    warnings: tuple[str, ...]
    _columns: Columns
    _plan: Plan
    _by_block: Floats  # (block, parameter, parameter), in raw parameters
    _slopes: Floats  # of the reported parameters by the raw ones

    def table(
        self, respondents: int = RESPONDENTS, shuffle: bool | str = False, seed: int = 0
    ) -> pd.DataFrame:
        """The tasks of a sample, as `simulate_choices` and `fit` read them.

        Parameters
        ----------
        respondents
            Blocks are dealt to them in turn, and so are the values in the plan's `respondents`.
        shuffle
            True gives each respondent her own order of tasks, and of alternatives in each. "tasks" and
            "alternatives" shuffle only those. Both keep their labels. The rows are in the order to show, which the
            columns `task_order` and `position` number. An alternative with no attributes stays last.
        seed
            For the order.

        Returns
        -------
        pandas.DataFrame
            A row for each alternative of each task of each respondent.
        """
        size = len(self.tasks) // len(self._by_block)
        people = np.arange(whole_number("respondents", respondents, most=MAX_ROWS // size))
        frame = self.tasks.iloc[ranges(people % len(self._by_block) * size, np.full(len(people), size))]
        frame = frame.reset_index(drop=True)
        frame.insert(0, str(self._columns.respondent), people.repeat(size) + 1)
        kinds = self._plan.kinds.iloc[
            _dealt(self._plan.kind_counts, people // self._plan.blocks).repeat(size)
        ]
        frame = frame.assign(**{name: kinds[name].to_numpy() for name in kinds})
        return frame if shuffle is False else self._shuffled(frame, shuffle, seed)

    def _shuffled(self, frame: pd.DataFrame, what: bool | str, seed: int) -> pd.DataFrame:
        if what is not True:
            one_of("shuffle", what, ("tasks", "alternatives"))
        if clash := [name for name in (TASK_ORDER, POSITION) if name in frame]:
            raise InputError(f'shuffling adds the column "{clash[0]}", and the design has one. Rename it.')
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        count = len(self.tasks) // (self._plan.blocks * self._plan.tasks)
        rows = np.arange(len(frame)).reshape(-1, self._plan.tasks, count)
        if what != "tasks":
            blank = self.tasks[list(self._plan.attributes)][:count].isna().all(axis=1).to_numpy()
            rows = np.take_along_axis(rows, np.argsort(random.random(rows.shape) + blank), axis=2)
        if what != "alternatives":
            rows = np.take_along_axis(rows, np.argsort(random.random(rows.shape[:2]))[:, :, None], axis=1)
        _, task, place = np.indices(rows.shape).reshape(3, -1) + 1
        return frame.iloc[rows.ravel()].reset_index(drop=True).assign(**{TASK_ORDER: task, POSITION: place})

    def covariance(self, respondents: int = RESPONDENTS) -> pd.DataFrame:
        """Find the large-sample covariance of the estimates from `table(respondents)`.

        Parameters
        ----------
        respondents
            The size of the sample.

        Returns
        -------
        pandas.DataFrame
            By parameter, in rows and in columns.
        """
        blocks = len(self._by_block)
        if whole_number("respondents", respondents) < blocks:
            raise InputError(f"{respondents} respondents cannot answer {blocks} blocks. Ask for more.")
        counts = respondents // blocks + (np.arange(blocks) < respondents % blocks)
        matrix = self._slopes @ np.linalg.solve(np.tensordot(counts, self._by_block, 1), self._slopes.T)
        return pd.DataFrame(matrix, self.assumed.index, self.assumed.index)

    def summary(self, respondents: int = RESPONDENTS) -> pd.DataFrame:
        """Tabulate the precision to expect.

        Parameters
        ----------
        respondents
            The size of the sample.

        Returns
        -------
        pandas.DataFrame
            Each parameter's assumed value, its standard error, and the sample at which its expected z reaches 1.96.
        """
        errors = np.sqrt(np.diag(self.covariance(respondents)))
        z = self.assumed / errors
        needed = np.ceil(respondents * (1.96 / z.where(z.abs() > 1e-6)) ** 2).astype("Int64")
        frame = pd.DataFrame(
            {"assumed": self.assumed, "std_err": errors, "z": z, "respondents_needed": needed}
        )
        return frame.rename_axis("parameter")

    def to_dict(self, respondents: int = RESPONDENTS) -> JsonObject:
        """Give the design as plain Python values, as `--json` prints it.

        Parameters
        ----------
        respondents
            The size of the sample.

        Returns
        -------
        dict
            The criteria, the summary and the tasks.
        """
        keys = ("criterion", "prior_criterion", "logit_criterion", "exact", "settings", "warnings")
        rows = (
            frame.astype(object).where(frame.notna(), None)
            for frame in (self.summary(respondents), self.tasks)
        )
        tables = {"parameters": next(rows).to_dict("index"), "tasks": next(rows).to_dict("records")}
        return dict(
            jsonable({key: getattr(self, key) for key in keys} | {"n_respondents": respondents} | tables)
        )

    def to_text(self, respondents: int = RESPONDENTS, warnings: bool = True) -> str:
        """Give what `print` shows.

        Parameters
        ----------
        respondents
            The size of the sample.
        warnings
            Whether to end with the warnings.

        Returns
        -------
        str
            The criteria and the summary.
        """
        criteria = {
            "D-criterion": self.criterion,
            "Over the prior": self.prior_criterion,
            "As a plain logit": None if self.logit_criterion == self.criterion else self.logit_criterion,
        }
        parts = [
            f"A design of {len(self.tasks):,} rows in {self.tasks[BLOCK].max()} block(s)",
            ", ".join(f"{key.replace('_', ' ')}: {value}" for key, value in self.settings.items()),
            formats.to_text(pd.Series(criteria).dropna().to_frame("value").rename_axis("for one respondent")),
            f"To expect from {respondents:,} respondents:",
            formats.to_text(self.summary(respondents), 3),
        ]
        return "\n\n".join(parts + [f"Warning: {warning}" for warning in self.warnings if warnings])

    def __repr__(self) -> str:
        return self.to_text()


def _dealt(counts: Ints, turns: Ints) -> Ints:
    """The kind at each turn. Turns are spread over the kinds by the golden ratio, so any run has about their shares."""
    shares = np.cumsum(counts) / counts.sum()
    return np.searchsorted(shares, (0.5 + turns * (5**0.5 - 1) / 2) % 1)
