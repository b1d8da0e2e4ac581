"""One respondent's information matrix for any choice model, from its compiled likelihood.

Given a respondent's state, her tasks are independent. So the likelihood is evaluated once for each task, answer and
state, and the scores of all sequences of answers are put together from that table. The compiled gradient is summed
over the states, so the table's slopes are differences instead, which are good to about six digits.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.simulate.designs.answers import chances_of
from choicezoo.simulate.designs.information import NEGLIGIBLE, Trial, all_sequences
from choicezoo.simulate.designs.profiles import Profiles

_CHANGE = 1e-6  # in a log probability, at which the errors of rounding and of curvature are both small
_ROUNDING = 1e-12
_PIECE = 2**22  # numbers held at once


class _Table(NamedTuple):
    """For one belief and one kind of respondent."""

    log_p: Floats  # (task, answer, state)
    slopes: Floats  # (task, answer, parameter, state)
    log_shares: Floats  # (state,)
    share_slopes: Floats  # (parameter, state)
    uniforms: Floats  # (respondent, 1 + task), for her state and her answers

    def of(self, tasks: Ints | slice) -> "_Table":
        return self._replace(log_p=self.log_p[tasks], slopes=self.slopes[tasks])


@dataclass(frozen=True, eq=False)
class FromGraph:
    """The expected outer product of the score. Its tasks are levels, as (task, alternative, attribute).

    The sum over sequences of answers is exact when there are no more of them than simulated respondents.
    """

    profiles: Profiles
    raw: Floats  # (belief, parameter)
    wanted: Ints  # places among the raw parameters
    draws: dict[str, Floats]
    uniforms: Floats  # (belief, kind, respondent, 1 + task)

    def enumerates(self, tasks: int, alternatives: int) -> bool:
        return self._independent or len(self.profiles.answers) ** tasks <= self.uniforms.shape[2]

    def __call__(self, x: Ints) -> Floats:
        """As (belief, parameter, parameter)."""
        return self._over_kinds([self._whole(table) for table in self._tables(x)])

    def varying(self, x: Ints, tasks: list[int]) -> Trial:
        """Changes in two tasks are each judged with the other task as it stands, and their effects are added."""
        tables = self._tables(x)
        others = [np.delete(np.arange(len(x)), task) for task in tasks]
        histories = [[self._history(table, rest) for table in tables] for rest in others]

        def trial(candidates: Ints) -> Floats:
            count = len(candidates) + 1
            new = self._tables(
                np.concatenate([x[tasks][None], candidates]).swapaxes(0, 1).reshape(-1, *x.shape[1:])
            )
            parts = []
            for place, known in enumerate(histories):
                own = slice(place * count, (place + 1) * count)
                parts.append(self._over_kinds([h.then(t.of(own)) for h, t in zip(known, new, strict=True)]))
            changed = sum(part[:, 1:] - part[:, :1] for part in parts)
            return np.asarray((parts[0][:, :1] + changed).swapaxes(0, 1))

        return trial

    @property
    def _independent(self) -> bool:
        """Whether there is only one state, so that information adds up over tasks."""
        return self.profiles.model.classes == 1 and len(self.draws.get("inter", [0])) == 1

    def _over_kinds(self, matrices: list[Floats]) -> Floats:
        stacked = np.reshape(matrices, (len(self.raw), -1, *matrices[0].shape))
        return np.asarray(np.average(stacked, axis=1, weights=self.profiles.plan.kind_counts))

    def _tables(self, levels: Ints) -> list[_Table]:
        at, tables = chances_of(self.profiles, levels, self.draws), []
        for raw, uniforms in zip(self.raw, self.uniforms, strict=True):
            here = at(raw)
            slopes = np.zeros((*here.answers.shape[:3], len(self.wanted), here.answers.shape[3]))
            share_slopes = np.zeros((len(here.states), len(self.wanted), here.states.shape[1]))
            for place in np.flatnonzero(self._steps).tolist():
                step = self._steps[place]
                moved = at(self._moved(raw, place, step))
                slopes[:, :, :, place] = (moved.answers - here.answers) / step
                share_slopes[:, place] = (moved.states - here.states) / step
            kinds = zip(here.answers, slopes, here.states, share_slopes, uniforms, strict=True)
            tables += [_Table(*kind) for kind in kinds]
        return tables

    @cached_property
    def _steps(self) -> Floats:
        """A step for each parameter that suits its units, or 0 if it changes no probability."""
        at, raw = chances_of(self.profiles, self.profiles.any_tasks, self.draws), self.raw[0]
        here, steps = at(raw), np.zeros(len(self.wanted))
        for place, value in enumerate(raw[self.wanted]):
            step = 1e-4 * max(abs(value), 1.0)
            moved = at(self._moved(raw, place, step))
            change = max(
                np.abs(moved.answers - here.answers).mean(), np.abs(moved.states - here.states).mean()
            )
            steps[place] = step * min(1.0, _CHANGE / change) if change > _ROUNDING else 0.0
        return steps

    def _moved(self, raw: Floats, place: int, step: float) -> Floats:
        moved = raw.copy()
        moved[self.wanted[place]] += step
        return moved

    def _whole(self, table: _Table) -> Floats:
        if self._independent:
            return _summed_over_tasks(table)
        answers, exact = self._sequences(table, np.arange(len(table.log_p)))
        size, total = max(_PIECE // len(table.log_shares), 1), np.zeros((len(self.wanted),) * 2)
        for first in range(0, len(answers), size):
            piece = answers[first : first + size]
            posterior, chance = _posterior(table, piece)
            scores = posterior @ table.share_slopes.T
            for task, answer in np.ndindex(table.log_p.shape[:2]):
                gave = np.flatnonzero(piece[:, task] == answer)
                scores[gave] += posterior[gave] @ table.slopes[task, answer].T
            total += (scores.T * (chance if exact else 1 / len(answers))) @ scores
        return total

    def _history(self, table: _Table, tasks: Ints) -> "_History":
        own, count = table.of(tasks), len(self.wanted)
        if self._independent:
            return _History(np.ones((1, 1)), np.zeros((1, count, 1)), np.ones(1), _summed_over_tasks(own))
        answers, exact = self._sequences(table, tasks)
        posterior, chance = _posterior(own, answers)
        pulls = _marks(own, answers) @ own.slopes.reshape(-1, table.share_slopes.size)
        pulls = (pulls.reshape(len(answers), count, -1) + table.share_slopes) * posterior[:, None]
        weights = chance if exact else np.full(len(answers), 1 / len(answers))
        return _History(posterior, pulls, weights, np.zeros((count, count)))

    def _sequences(self, table: _Table, tasks: Ints) -> tuple[Ints, bool]:
        """Answers to `tasks` as (sequence, task), and whether they are every sequence."""
        if self.enumerates(len(table.log_p), 0):
            return all_sequences(table.log_p.shape[1], len(tasks)), True
        states = np.searchsorted(np.cumsum(np.exp(table.log_shares))[:-1], table.uniforms[:, 0])
        below = np.cumsum(np.exp(table.log_p[tasks, :-1]), axis=1)[:, :, states]
        return (below <= table.uniforms[:, 1 + tasks].T[:, None]).sum(axis=1).T, False


@dataclass(frozen=True, eq=False)
class _History:
    """What the sequences of answers to some tasks have shown, ready for one more task."""

    posterior: Floats  # (sequence, state)
    pulls: Floats  # (sequence, parameter, state): the score so far in each state, times its posterior
    weights: Floats  # (sequence,)
    settled: Floats  # information that no further task changes

    def then(self, table: _Table) -> Floats:
        """The information with each of the table's tasks as the last, as (task, parameter, parameter)."""
        (tasks, answers, count, states), sequences = table.slopes.shape, len(self.weights)
        size, found = max(_PIECE // (answers * count * sequences), 1), []
        for first in range(0, tasks, size):
            piece = table.of(slice(first, first + size))
            p = np.exp(piece.log_p).reshape(-1, states)
            sums = (p @ self.pulls.reshape(-1, states).T).reshape(len(p), sequences, count).swapaxes(1, 2)
            weighted = p[:, None] * piece.slopes.reshape(len(p), count, states)
            sums += (weighted.reshape(-1, states) @ self.posterior.T).reshape(sums.shape)
            sums *= np.sqrt(self.weights / (p @ self.posterior.T))[:, None]
            found.append((sums @ sums.swapaxes(1, 2)).reshape(-1, answers, count, count).sum(axis=1))
        return np.asarray(np.concatenate(found) + self.settled)


def _summed_over_tasks(table: _Table) -> Floats:
    return np.asarray(np.einsum("tas,taps,taqs->pq", np.exp(table.log_p), table.slopes, table.slopes))


def _marks(table: _Table, answers: Ints) -> Floats:
    """1 for each answer that was given, as (sequence, task and answer)."""
    given = answers[..., None] == np.arange(table.log_p.shape[1])
    return np.asarray(given, dtype=float).reshape(len(answers), -1)


def _posterior(table: _Table, answers: Ints) -> tuple[Floats, Floats]:
    """The states' probabilities given each sequence, and the probability of the sequence."""
    joint = _marks(table, answers) @ table.log_p.reshape(-1, len(table.log_shares)) + table.log_shares
    top = joint.max(axis=1, keepdims=True)
    joint = np.exp(np.maximum(joint - top, NEGLIGIBLE))
    total = joint.sum(axis=1, keepdims=True)
    return joint / total, (total * np.exp(top))[:, 0]
