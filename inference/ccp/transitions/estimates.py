"""The estimated numbers of one factor of the transitions, as functions of unconstrained parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Bools, Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.optimisation.climb import Evaluation
from choicezoo.inference.optimisation.maximise import maximise, polished
from choicezoo.models.dynamic.transitions.factors import Tauchen

# The observations that each group of probabilities gets where they are estimated along with the payoffs. Without
# them, a move that one type never makes would have log odds of minus infinity.
_PRIOR_OBSERVATIONS = 0.5


class Estimated:
    """The panel's rows `arrivals` saw the (type, arrival) `outcomes`, whose chances depend on the parameters.

    `point` maximises their likelihood with the types pooled, and `units` are changes in it that matter about equally.
    `places` are the factor's numbers that depend on it, and `labels` name those that a result reports.
    """

    point: Floats
    units: Floats
    places: Ints
    labels: dict[int, str]

    def __init__(self, sample: Sample, arrivals: Ints, outcomes: Ints, count: int) -> None:
        self.sample, self.arrivals, self.outcomes = sample, arrivals, outcomes
        self._weights = sample.panel.weights[sample.panel.unit[arrivals]]
        self.counts = np.bincount(outcomes.ravel(), np.tile(self._weights, len(outcomes)), count)
        self.by_type = bool((outcomes != outcomes[0]).any())
        self.counts /= len(outcomes)

    def numbers(self, point: Floats) -> Floats:
        """All of the factor's numbers."""
        raise NotImplementedError

    def push(self, point: Floats, directions: Floats) -> Floats:
        """The changes in the numbers along (parameter, column) `directions`."""
        raise NotImplementedError

    def pull(self, slopes: Floats) -> Floats:
        """(number, column) slopes at `point`, as slopes in the parameters."""
        raise NotImplementedError

    def log_chances(self, point: Floats) -> tuple[Floats, Floats]:
        """Each outcome's log chance, and its slopes as (outcome, parameter)."""
        raise NotImplementedError

    @property
    def effects(self) -> Floats | sparse.csr_array:
        """How one more of each outcome moves `point`, as (outcome, parameter)."""
        raise NotImplementedError

    def tilt(self) -> Floats:
        """A change in the parameters that moves later types to higher values."""
        raise NotImplementedError

    @property
    def prior_counts(self) -> Floats:
        """Outcomes that are added to the data where the parameters are estimated along with the payoffs."""
        return np.zeros(len(self.counts))

    @cached_property
    def hits(self) -> sparse.csr_array:
        """The weight of each panel row on the outcome that it saw, as a sparse matrix."""
        shape = len(self.sample.panel.rows), len(self.counts)
        return sparse.csr_array((self._weights, (self.arrivals, self.outcomes[0])), shape)

    @cached_property
    def visits(self) -> sparse.csr_array:
        """How often each type and unit saw each outcome, as a sparse matrix."""
        panel, types = self.sample.panel, len(self.outcomes)
        rows = np.arange(types)[:, None] * len(panel.weights) + panel.unit[self.arrivals]
        entries = np.ones(rows.size), (rows.ravel(), self.outcomes.ravel())
        return sparse.csr_array(entries, shape=(types * len(panel.weights), len(self.counts)))

    def _types(self) -> Floats:
        """The place among the types of the one that has each outcome, or 0 if they all have it."""
        types = np.zeros(len(self.counts))
        for place in reversed(range(len(self.outcomes))):
            types[self.outcomes[place]] = place
        return types


class Shares(Estimated):
    """Probabilities, with the log odds against each group's commonest outcome for parameters.

    `seen` is (type, arrival): a group times `width`, plus a place in the group. `keys` has the same for each of the
    factor's `numbers`. A number whose key is never seen keeps its value.
    """

    def __init__(
        self, sample: Sample, arrivals: Ints, seen: Ints, width: int, keys: Ints, numbers: Floats
    ) -> None:
        self.distinct, outcomes = np.unique(seen, return_inverse=True)
        super().__init__(sample, arrivals, outcomes.reshape(seen.shape), len(self.distinct))
        self._group = np.unique(self.distinct // width, return_inverse=True)[1]
        self._starts = np.flatnonzero(np.diff(self._group, prepend=-1))
        self._base = np.lexsort((-self.counts, self._group))[self._starts]
        self._free = np.setdiff1d(np.arange(len(self.counts)), self._base)
        self._numbers, self.places = numbers, np.flatnonzero(np.isin(keys, self.distinct))
        self._outcome = np.searchsorted(self.distinct, keys[self.places])
        self.point = np.log(self.counts / self.counts[self._base[self._group]])[self._free]
        self.units, self.labels = np.ones(len(self.point)), {}

    def numbers(self, point: Floats) -> Floats:
        numbers = self._numbers.copy()
        numbers[self.places] = self._probabilities(point)[self._outcome]
        return numbers

    def push(self, point: Floats, directions: Floats) -> Floats:
        p, out = self._probabilities(point), np.zeros((len(self._numbers), directions.shape[1]))
        out[self.places] = (p[:, None] * self._log_slopes(p, directions))[self._outcome]
        return out

    def pull(self, slopes: Floats) -> Floats:
        p, by_outcome = self._probabilities(self.point), np.zeros((len(self.counts), slopes.shape[1]))
        np.add.at(by_outcome, self._outcome, slopes[self.places])
        return np.asarray((p[:, None] * self._centred(p, by_outcome))[self._free])

    def log_chances(self, point: Floats) -> tuple[Floats, Floats]:
        p = self._probabilities(point)
        return np.log(p), self._log_slopes(p, np.eye(len(point)))

    @property
    def effects(self) -> sparse.csr_array:
        base, columns = self._base[self._group[self._free]], np.arange(len(self._free))
        entries = np.concatenate([1 / self.counts[self._free], -1 / self.counts[base]])
        places = np.concatenate([self._free, base]), np.tile(columns, 2)
        return sparse.csr_array((entries, places), (len(self.counts), len(columns)))

    def tilt(self) -> Floats:
        above = np.sign(self._free - self._base[self._group[self._free]])
        return np.asarray(self._types()[self._free] * above)

    @property
    def prior_counts(self) -> Floats:
        return _PRIOR_OBSERVATIONS * self._probabilities(self.point)

    def _probabilities(self, point: Floats) -> Floats:
        odds = np.ones(len(self.counts))
        odds[self._free] = np.exp(point)
        return np.asarray(odds / np.bincount(self._group, odds)[self._group])

    def _log_slopes(self, p: Floats, directions: Floats) -> Floats:
        changes = np.zeros((len(p), directions.shape[1]))
        changes[self._free] = directions
        return self._centred(p, changes)

    def _centred(self, p: Floats, values: Floats) -> Floats:
        return np.asarray(values - np.add.reduceat(p[:, None] * values, self._starts)[self._group])


class Autoregressive(Estimated):
    """Tauchen's chances, by maximum likelihood. An sd's parameter is its log.

    `entries` are the (type, arrival) moves in the factor. `wanted` says which of its numbers are to be estimated.
    """

    def __init__(
        self,
        sample: Sample,
        arrivals: Ints,
        entries: Ints,
        factor: Tauchen,
        wanted: Sequence[bool],
        where: str,
    ) -> None:
        self._entries, outcomes = np.unique(entries, return_inverse=True)
        super().__init__(sample, arrivals, outcomes.reshape(entries.shape), len(self._entries))
        self._factor, self._group = factor, factor.group[self._entries // factor.levels]
        self.groups = len(factor.numbers) // 3
        self._wanted = np.array(wanted)
        self.seen: Bools = np.isin(np.arange(self.groups), self._group)
        self.places, self.labels = np.flatnonzero(np.outer(wanted, self.seen)), {}
        self._logged = self.places >= 2 * self.groups
        self.units = np.array([factor.grid.std(), factor.grid.std() / np.abs(factor.grid).max(), 1.0])
        self.units = self.units[self.places // self.groups] / 4
        start = factor.numbers[self.places]
        start[self._logged] = np.log(start[self._logged])
        optimum = polished(self._likelihood, maximise(self._likelihood, start, self.units))
        if optimum.problem or optimum.null.size:
            raise InputError(
                f"{where}: the data do not determine its autoregression, as when the variable hardly moves between "
                'the values in [states]. Use a finer grid, give some of its numbers, or use the law "frequencies".'
            )
        self.point, self._inverse = optimum.point, optimum.inverse

    def numbers(self, point: Floats) -> Floats:
        numbers = self._factor.numbers.copy()
        numbers[self.places] = np.where(self._logged, np.exp(point), point)
        table = numbers.reshape(3, -1)
        guessed = np.outer(self._wanted, ~self.seen)
        return np.where(guessed, table[:, self.seen].mean(axis=1, keepdims=True), table).ravel()

    def push(self, point: Floats, directions: Floats) -> Floats:
        changes = np.zeros((len(self._factor.numbers), directions.shape[1]))
        changes[self.places] = np.where(self._logged, np.exp(point), 1.0)[:, None] * directions
        table = changes.reshape(3, self.groups, -1)
        table[:, ~self.seen] = table[:, self.seen].mean(axis=1, keepdims=True)
        return changes

    def pull(self, slopes: Floats) -> Floats:
        return self.push(self.point, np.eye(len(self.point))).T @ slopes

    def log_chances(self, point: Floats) -> tuple[Floats, Floats]:
        numbers = self.numbers(point)
        chances = self._factor.chances(numbers)[self._entries]
        slopes = self._factor.slopes(numbers)[self._entries] @ self.push(point, np.eye(len(point)))
        return np.log(chances), slopes / chances[:, None]

    @property
    def effects(self) -> Floats:
        return self.log_chances(self.point)[1] @ self._inverse

    def tilt(self) -> Floats:
        types = np.zeros(self.groups)
        types[self._group] = self._types()
        return np.asarray(types[self.places % self.groups] * self.units)

    def _likelihood(self, point: Floats) -> Evaluation:
        log_chances, scores = self.log_chances(point)
        return Evaluation(
            float(self.counts @ log_chances), self.counts @ scores, scores.T * self.counts @ scores
        )
