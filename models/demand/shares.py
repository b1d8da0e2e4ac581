"""Logit and nested logit shares in a block of markets. Arrays are (market, product, consumer) unless stated."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from choicezoo.data.arrays import Floats, Ints
from choicezoo.models.demand.choices import Choices, Nests, Response, WithinNests
from choicezoo.models.demand.contraction import Odds

_LOWEST = -1e300  # the best utility in a nest whose products a consumer cannot afford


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

    def of_markets(self, chosen: Ints) -> "ChoiceSets":
        return ChoiceSets(self.known[chosen], self.log_rivals[chosen], self.log_total[chosen])


def _log_logistic(x: Floats) -> Floats:
    return np.asarray(np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x))))


class LogitShares:
    """Shares as a function of an amount that is added to each product's `utility`, which is overwritten."""

    scale = 1.0

    def __init__(
        self,
        utility: Floats,
        weights: Floats,
        awareness: Floats | None = None,
        sets: ChoiceSets | None = None,
    ) -> None:
        self.top = np.maximum(utility.max(axis=1), 0)
        utility -= self.top[:, None]
        odds, outside, self.sets = np.exp(utility, out=utility), np.exp(-self.top), sets
        if awareness is None or sets is None:
            self.odds = Odds(odds, odds[:0], odds, outside, weights)
            return
        # Sandor, eq. 8, with both probabilities taken of the set that was drawn under the reference values.
        self.log_aware, missed = _log_logistic(awareness), (1 - sets.known) * awareness
        self.log_total = (self.log_aware - missed).sum(axis=1, keepdims=True)
        importance = np.exp(self.log_total + missed - sets.log_rivals)
        self.odds = Odds(odds * sets.known, odds * (1 - sets.known), odds * importance, outside, weights)

    def of_markets(self, chosen: Ints) -> "LogitShares":
        part = copy(self)
        part.top, part.odds = self.top[chosen], Odds(*(x[chosen] if len(x) else x for x in self.odds))
        if self.sets is not None:
            part.sets = self.sets.of_markets(chosen)
            part.log_aware, part.log_total = self.log_aware[chosen], self.log_total[chosen]
        return part

    def choices(self, added: Floats | None = None) -> Choices:
        """The choices with `added`, as (market, product), on top of the utilities."""
        odds, factor = self.odds, 1.0 if added is None else np.exp(added)[:, :, None]
        known = odds.known * factor
        total = odds.outside[:, None] + np.einsum("mji->mi", known)[:, None]
        known *= 1 / total
        log_sums = self.top + np.log(total[:, 0])
        if self.sets is None:
            parts = known * odds.weights[:, None]
            return Choices(parts, odds.weights, log_sums, {"utility": Response(parts, parts, known)})
        damping = total / (total + odds.unknown * factor)
        parts = odds.counted * factor * damping * (odds.weights[:, None] / total)
        cross, surprise = parts * damping, self.sets.known - np.exp(self.log_aware)
        responses = {
            "utility": Response(cross, cross, known),
            "awareness": Response(parts * (1 - self.sets.known), parts, -surprise),
        }
        importance = np.exp(self.log_total - self.sets.log_total)[:, 0]
        return Choices(parts, odds.weights * importance, log_sums, responses)

    def effective_fraction(self) -> Floats | float:
        """The part of each market's draws that the importance weights leave effective, by Kish's formula."""
        if self.sets is None:
            return 1.0
        logs, weights = (self.log_total - self.sets.log_total)[:, 0], self.odds.weights
        weights = weights / weights.sum(axis=1, keepdims=True)
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray((weights * ratios).sum(axis=1) ** 2 / (weights * ratios**2).sum(axis=1))


class NestedShares:
    """The same for a nested logit. It works in logs, since rho near 1 multiplies utilities many times over."""

    def __init__(self, utility: Floats, weights: Floats, nests: Nests, scale: float) -> None:
        self.utility, self.weights, self.nests, self.scale = utility, weights, nests, scale

    def of_markets(self, chosen: Ints) -> "NestedShares":
        nests = Nests(self.nests.codes[chosen])
        return NestedShares(self.utility[chosen], self.weights[chosen], nests, self.scale)

    def choices(self, added: Floats | None = None) -> Choices:
        """A product's probability is that of its nest times its own within the nest."""
        utility = self.utility if added is None else self.utility + added[:, :, None]
        best = np.maximum(self.nests.reduced(np.maximum, utility), _LOWEST)
        logs = self.scale * (utility - best)
        within = np.exp(logs)
        sums = np.maximum(self.nests.reduced(np.add, within), 1.0)
        log_sums = np.log(sums)
        within /= sums
        inclusive = best + log_sums / self.scale
        top = np.maximum(inclusive.max(axis=1), 0)
        probabilities = within * np.exp(inclusive - top[:, None])
        total = np.exp(-top) + probabilities.sum(axis=1)
        probabilities /= total[:, None]
        parts = probabilities * self.weights[:, None]
        nested = WithinNests(self.nests, self.scale, within, np.where(within > 0, logs - log_sums, 0.0))
        response = Response(self.scale * parts, parts, probabilities, nested)
        return Choices(parts, self.weights, top + np.log(total), {"utility": response})

    def effective_fraction(self) -> float:
        return 1.0


type Shares = LogitShares | NestedShares
