"""Shares and their derivatives in a block of markets. Arrays are (market, product, consumer) unless stated."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.models.demand.contraction import Odds


@dataclass(frozen=True, eq=False)
class ChoiceSets:
    """Which products each consumer knows, drawn once under reference values. Sandor, eq. 7.

    `log_rivals` is the log probability, under those values, of what she knows of each product's rivals.
    """

    known: Floats
    log_rivals: Floats
    log_total: Floats  # (market, 1, consumer)

    @classmethod
    def drawn(cls, awareness: Floats, uniforms: Floats) -> "ChoiceSets":
        log_aware = _log_logistic(awareness)
        known = (uniforms <= np.exp(log_aware)).astype(float)
        each = log_aware - (1 - known) * awareness
        total = each.sum(axis=1, keepdims=True)
        return cls(known, total - each, total)


def _log_logistic(x: Floats) -> Floats:
    return np.asarray(np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x))))


@dataclass(frozen=True, eq=False)
class Response:
    """How shares answer a change dV in an index: ds[j] = sum over i of own*dV - cross * (sum over r of rival*dV)."""

    own: Floats
    cross: Floats
    rival: Floats

    def by_products(self, change: Floats | None = None) -> Floats:
        """As (market, share, product), when that product's index moves by `change`, or else by 1."""
        own, rival = (self.own, self.rival) if change is None else (self.own * change, self.rival * change)
        matrix = self.cross @ rival.swapaxes(1, 2)
        matrix *= -1
        np.einsum("mjj->mj", matrix)[:] += own.sum(axis=2)
        return np.asarray(matrix)

    def by_tastes(self, data: Floats, terms: Ints, slopes: Floats) -> Floats:
        """As (market, share, link), when each of `terms` moves by its `slopes` (market, link, consumer)."""
        average = data.swapaxes(1, 2) @ self.rival
        direct = (self.own @ slopes.swapaxes(1, 2)) * data[:, :, terms]
        return np.asarray(direct - self.cross @ (average[:, terms] * slopes).swapaxes(1, 2))


class Shares:
    """Shares as a function of each product's mean utility, given everything that differs over consumers.

    `centre` (market, product) is the part of the mean utility that `utility` accounts for. The rest is xi.
    """

    def __init__(self, utility: Floats, weights: Floats, awareness: Floats | None, sets: Any) -> None:
        self.centre = (utility @ weights[:, :, None])[:, :, 0]
        utility -= self.centre[:, :, None]
        top = np.maximum(utility.max(axis=1), 0)
        utility -= top[:, None]
        odds = np.exp(utility, out=utility)
        self.sets: ChoiceSets | None = sets
        if awareness is None:
            self.odds = Odds(odds, odds[:0], odds, np.exp(-top), weights)
            return
        # Sandor, eq. 8, with both probabilities taken of the set that was drawn under the reference values.
        self.log_aware, missed = _log_logistic(awareness), (1 - sets.known) * awareness
        self.log_total = (self.log_aware - missed).sum(axis=1, keepdims=True)
        importance = np.exp(self.log_total + missed - sets.log_rivals)
        self.odds = Odds(odds * sets.known, odds * (1 - sets.known), odds * importance, np.exp(-top), weights)

    def of_markets(self, chosen: Bools) -> "Shares":
        part = copy(self)
        part.centre, part.odds = self.centre[chosen], Odds(*(x[chosen] if len(x) else x for x in self.odds))
        if self.sets is not None:
            part.sets = ChoiceSets(*(x[chosen] for x in vars(self.sets).values()))
            part.log_aware, part.log_total = self.log_aware[chosen], self.log_total[chosen]
        return part

    def at(self, means: Floats) -> Floats:
        """The shares, as (market, product)."""
        return np.asarray(self.responses(means)[0].sum(axis=2))

    def responses(self, means: Floats) -> tuple[Floats, dict[str, Response]]:
        """Each consumer's part in each share, and the response to the utility and to the awareness."""
        odds, w = self.odds, np.exp(means)[:, :, None]
        known = odds.known * w
        total = odds.outside[:, None] + known.sum(axis=1, keepdims=True)
        known /= total
        if self.sets is None:
            parts = known * odds.weights[:, None]
            return parts, {"utility": Response(parts, parts, known)}
        damping = total / (total + odds.unknown * w)
        parts = odds.counted * w * damping * (odds.weights[:, None] / total)
        cross, surprise = parts * damping, self.sets.known - np.exp(self.log_aware)
        return parts, {
            "utility": Response(cross, cross, known),
            "awareness": Response(parts * (1 - self.sets.known), parts, -surprise),
        }

    def effective_fraction(self) -> Floats:
        """The part of each market's draws that the importance weights leave effective, by Kish's formula."""
        if self.sets is None:
            return np.ones(len(self.centre))
        logs, weights = (self.log_total - self.sets.log_total)[:, 0], self.odds.weights
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray((weights * ratios).sum(axis=1) ** 2 / (weights * ratios**2).sum(axis=1))
