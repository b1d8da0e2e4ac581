"""The D-criterion, and one respondent's information matrix in a plain model. Sandor, eq. 12 to 14.

`x` is the data of the tasks, as (task, alternative, term). "Belief" is the axis of draws from the prior.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError

# From new data for some tasks, as (candidate, task, alternative, term), to (candidate, belief, parameter, parameter).
type Trial = Callable[[np.ndarray], Floats]

_PIECE = 2**18  # numbers held at once
NEGLIGIBLE = -300.0  # a log probability; far smaller ones would be slow to multiply


class Information(Protocol):
    """A function from the tasks of a block, as `Profiles.x` gives them, to (belief, parameter, parameter)."""

    def __call__(self, x: np.ndarray) -> Floats: ...

    def varying(self, x: np.ndarray, tasks: list[int]) -> Trial:
        """The same as a function of some of the tasks."""

    def enumerates(self, tasks: int, alternatives: int) -> bool:
        """Whether every sequence of answers is summed."""


def finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(
            "the utility is not finite at the assumed values. Look for a division by 0 or an overflow."
        )
    return values


def log_criterion(information: Floats, ridge: Floats | float = 0.0) -> Floats:
    """The mean over beliefs of log(det I) / d, for (..., belief, parameter, parameter)."""
    size = information.shape[-1]
    sign, value = np.linalg.slogdet(information + ridge * np.eye(size))
    return np.asarray(np.where(sign > 0, value, -np.inf).mean(axis=-1) / size)


def _log_probabilities(x: Floats, tastes: Floats) -> Floats:
    """(..., task, alternative, term) and (belief, term, draw) to (belief, ..., task, alternative, draw)."""
    utilities = (x.reshape(-1, x.shape[-1]) @ tastes).reshape(len(tastes), *x.shape[:-1], tastes.shape[-1])
    utilities -= utilities.max(axis=-2, keepdims=True)
    return np.maximum(utilities - np.log(np.exp(utilities).sum(axis=-2, keepdims=True)), NEGLIGIBLE)


def all_sequences(alternatives: int, tasks: int) -> Ints:
    return np.array(list(product(range(alternatives), repeat=tasks)), dtype=np.int64)


class _Sequences(NamedTuple):
    """`shares` are the parts of the simulated respondents who answer so, or None if every sequence is listed."""

    choices: Ints  # (belief, sequence, task)
    shares: Floats | None  # (belief, sequence)


def _distinct(answers: Ints) -> _Sequences:
    """Each sequence of (belief, respondent, task) once. A belief with fewer than others is padded with shares of 0."""
    beliefs, respondents, tasks = answers.shape
    keys = np.ascontiguousarray(answers, dtype=np.uint16).view(f"V{2 * tasks}")[:, :, 0]
    found = [np.unique(own, return_index=True, return_counts=True)[1:] for own in keys]
    most = max(len(firsts) for firsts, _ in found)
    choices, shares = answers[:, :most].copy(), np.zeros((beliefs, most))
    for belief, (firsts, counts) in enumerate(found):
        choices[belief, : len(firsts)] = answers[belief, firsts]
        shares[belief, : len(firsts)] = counts / respondents
    return _Sequences(choices, shares)


@dataclass(frozen=True, eq=False)
class Logit:
    """The plain logit's information, which has a closed form and adds up over tasks."""

    tastes: Floats  # (belief, term, 1)
    slopes: Floats  # (belief, term, parameter)

    def enumerates(self, tasks: int, alternatives: int) -> bool:
        return True

    def __call__(self, x: Floats) -> Floats:
        return np.asarray(self._of(x[None])[0])

    def varying(self, x: Floats, tasks: list[int]) -> Trial:
        rest = self(np.delete(x, tasks, axis=0))
        return lambda candidates: rest + self._of(candidates)

    def _of(self, x: Floats) -> Floats:
        p = np.exp(_log_probabilities(x, self.tastes))
        spread = (np.sqrt(p) * (x - (p * x).sum(axis=-2, keepdims=True))).reshape(
            *p.shape[:2], -1, x.shape[-1]
        )
        scores = spread @ self.slopes[:, None]
        return np.asarray((scores.swapaxes(2, 3) @ scores).swapaxes(0, 1))


@dataclass(frozen=True, eq=False)
class Panel:
    """The expected outer product of the panel mixed logit's score.

    `tastes` and their `slopes` are the draws for the score's integrals. The sum over sequences of choices is
    exact when there are no more of them than simulated `respondents`. Otherwise each of those answers the
    tasks by her `uniforms`.
    """

    tastes: Floats  # (belief, term, draw)
    slopes: Floats  # (belief, link, draw)
    link_term: Ints
    incidence: Floats  # (link, parameter)
    respondents: Floats  # (belief, term, respondent)
    uniforms: Floats  # (belief, task, respondent)

    def enumerates(self, tasks: int, alternatives: int) -> bool:
        return bool(alternatives**tasks <= self.respondents.shape[2])

    def __call__(self, x: Floats) -> Floats:
        """As (belief, parameter, parameter)."""
        return self._summed(x, self._sequences(x, np.arange(len(x))))

    def simulated(self, x: Floats) -> Floats:
        """The same from the simulated respondents, even where every sequence could be listed."""
        return self._summed(x, self._answers(x, np.arange(len(x))))

    def varying(self, x: Floats, tasks: list[int]) -> Trial:
        """The other tasks' choices are drawn once, and those of `tasks` are summed over.

        So candidates share all their simulation noise, and the criterion is smooth in their data.
        """
        others = np.delete(np.arange(len(x)), tasks)
        choices, shares = self._sequences(x[others], others)
        trial = self._given(x[others], _log_probabilities(x[others], self.tastes), choices, shares)
        width = max(choices.shape[1], self.tastes.shape[2]) * len(choices) * sum(self.incidence.shape)
        step = max(_PIECE // (width * x.shape[1] ** len(tasks)), 1)

        def in_pieces(candidates: Floats) -> Floats:
            parts = [trial(candidates[first : first + step]) for first in range(0, len(candidates), step)]
            return np.concatenate(parts)

        return in_pieces

    @cached_property
    def _factors(self) -> tuple[Floats, Ints]:
        """A row of ones, then the slopes that are anything else, and each link's row among these."""
        varies = (self.slopes != 1).any(axis=(0, 2))
        rows = np.concatenate([np.ones_like(self.tastes[:, :1]), self.slopes[:, varies]], axis=1)
        return rows, np.cumsum(varies) * varies

    def _sequences(self, x: Floats, tasks: Ints) -> _Sequences:
        if self.enumerates(*x.shape[:2]):
            every = np.repeat(all_sequences(x.shape[1], len(x))[None], len(self.tastes), axis=0)
            return _Sequences(every, None)
        return self._answers(x, tasks)

    def _answers(self, x: Floats, tasks: Ints) -> _Sequences:
        below = np.cumsum(np.exp(_log_probabilities(x, self.respondents))[:, :, :-1], axis=2)
        return _distinct((below <= self.uniforms[:, tasks, None]).sum(axis=2).swapaxes(1, 2))

    def _summed(self, x: Floats, sequences: _Sequences) -> Floats:
        (choices, shares), log_p, nothing = sequences, _log_probabilities(x, self.tastes), x[None, :0]
        step = max(_PIECE // self.tastes[:, 0].size, 256)
        pieces = (np.s_[:, first : first + step] for first in range(0, choices.shape[1], step))
        trials = (self._given(x, log_p, choices[at], None if shares is None else shares[at]) for at in pieces)
        return np.asarray(sum(trial(nothing)[0] for trial in trials))

    def _given(self, x: Floats, log_p: Floats, choices: Ints, shares: Floats | None) -> Trial:
        """The information summed over these sequences in the tasks `x`, and over all choices in further tasks.

        At one draw, the score by a term is the chosen data less its expectation. Eq. 13 averages that, times
        the term's slopes, over the draws given the choices.
        """
        (beliefs, terms, draws), parameters = self.tastes.shape, self.incidence.shape[1]
        factors, factor_of = self._factors
        flat, term, gather = x.reshape(-1, terms), self.link_term, self.incidence.T
        marks = (
            (choices[..., None] == np.arange(x.shape[1])).reshape(*choices.shape[:2], len(flat)).astype(float)
        )
        log_p = log_p.reshape(beliefs, len(flat), draws)
        posterior = marks @ log_p
        top = posterior.max(axis=2, keepdims=True)
        posterior -= top
        np.exp(np.maximum(posterior, NEGLIGIBLE, out=posterior), out=posterior)
        weights = np.exp(top[..., 0]) / draws if shares is None else shares / posterior.sum(axis=2)
        chosen, expected = (marks @ flat[:, term]).swapaxes(1, 2), flat.T @ np.exp(log_p)

        def trial(candidates: Floats) -> Floats:
            count, tasks, alternatives, _ = candidates.shape
            outcomes, each = all_sequences(alternatives, tasks), np.arange(tasks)
            log_new = _log_probabilities(candidates, self.tastes)
            chance = np.exp(np.maximum(log_new[:, :, each, outcomes].sum(axis=3), NEGLIGIBLE))[:, :, :, None]
            mean = candidates.reshape(count, -1, terms).swapaxes(1, 2) @ np.exp(log_new).reshape(
                beliefs, count, -1, draws
            )
            excess = (expected[:, None] + mean)[:, :, None] - candidates[:, each, outcomes].sum(axis=2)[
                ..., None
            ]
            pulls = gather @ (self.slopes[:, None, None] * excess[:, :, :, term])
            rows = np.concatenate([chance * factors[:, None, None], chance * pulls], axis=3)
            sums = rows.reshape(beliefs, -1, draws) @ posterior.swapaxes(1, 2)
            sums = sums.reshape(beliefs, count * len(outcomes), factors.shape[1] + parameters, -1)
            scores = gather @ (sums[:, :, factor_of] * chosen[:, None]) - sums[:, :, -parameters:]
            scores *= np.sqrt(weights[:, None, None] / sums[:, :, :1])
            squares = scores @ scores.swapaxes(2, 3)
            return np.asarray(
                squares.reshape(beliefs, count, -1, parameters, parameters).sum(axis=2).swapaxes(0, 1)
            )

        return trial
