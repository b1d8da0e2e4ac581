"""A law of motion as a product of independent factors, such as one for each state variable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from choicezoo.data.arrays import Bools, Floats, Ints, offsets_of, owners, ranges
from choicezoo.data.errors import InputError
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.transitions.motion import Motion, Motions

# Possible moves from a choice and a state, added up over the periods whose transitions differ.
MAX_MOVES = 30_000_000


@dataclass(frozen=True, eq=False)
class Factor:
    """A table of the chances of the next level of one variable, or of the whole state.

    `rows` gives the table's row for each (period, choice * state), with one period if they are all alike. Row r
    has the entries from `offsets[r]` to `offsets[r + 1]`, and `targets` are the levels that they lead to. There
    are `levels` of those, and each adds `stride` to a state's number. The entries' chances are a function of
    `numbers`, which are what an estimate or a counterfactual changes.
    """

    rows: Ints
    offsets: Ints
    targets: Ints
    levels: int
    stride: int
    numbers: Floats

    def chances(self, numbers: Floats) -> Floats:
        """The chance of each entry."""
        raise NotImplementedError

    def slopes(self, numbers: Floats) -> sparse.csr_array:
        """The slopes of the chances, as a sparse (entry, number) matrix."""
        raise NotImplementedError

    def unchanged_from(self, other: "Factor") -> Bools:
        """Which of `other`'s numbers this factor still has."""
        if type(other) is not type(self) or other.numbers.shape != self.numbers.shape:
            return np.zeros(len(other.numbers), dtype=bool)
        return np.asarray(self.numbers == other.numbers)

    def rows_of(self, periods: Ints, origins: Ints) -> Ints:
        """The table's rows for moves from `origins`, which are a choice times the number of states plus a state."""
        return np.asarray(self.rows[periods if len(self.rows) > 1 else 0, origins])

    def chance_of(self, periods: Ints, origins: Ints, reached: Ints) -> Floats:
        """The chance that each such move gives this factor the level that it has in the state `reached`."""
        entries = self.chances(self.numbers), (owners(self.offsets), self.targets)
        table = sparse.csr_array(entries, shape=(len(self.offsets) - 1, self.levels))
        return np.asarray(table[self.rows_of(periods, origins), reached // self.stride % self.levels])


@dataclass(frozen=True, eq=False)
class Listed(Factor):
    """The numbers are probabilities, and `places` says which of them each entry has."""

    places: Ints

    def chances(self, numbers: Floats) -> Floats:
        # Given probabilities may be rounded, and values that are known up to a constant need exact sums.
        chances, rows = numbers[self.places], owners(self.offsets)
        return np.asarray(chances / np.bincount(rows, chances)[rows])

    def slopes(self, numbers: Floats) -> sparse.csr_array:
        count = len(self.places)
        return sparse.csr_array((np.ones(count), self.places, np.arange(count + 1)), (count, len(numbers)))

    def unchanged_from(self, other: Factor) -> Bools:
        same = super().unchanged_from(other)
        return np.full(len(same), same.all())  # probabilities that sum to 1 change together


@dataclass(frozen=True, eq=False)
class Tauchen(Factor):
    """Tauchen (1986): the next level is the one nearest to a normal variable whose mean is linear in this one.

    The numbers are the constant, the persistence and the sd of each group, as (3, group) flattened. Each row has
    its `group`, the variable's value `now`, and three `shifts`, as (3, row), that are added to its numbers.
    """

    grid: Floats
    group: Ints
    now: Floats
    shifts: Floats

    def chances(self, numbers: Floats) -> Floats:
        z = self._standardised(numbers)[0]
        low, high = z[:, :-1], z[:, 1:]
        # The upper tail is found as a lower one, where the normal's distribution function keeps its digits.
        upper = special.ndtr(-low) - special.ndtr(-high)
        return np.asarray(np.where(low > 0, upper, special.ndtr(high) - special.ndtr(low)).ravel())

    def slopes(self, numbers: Floats) -> sparse.csr_array:
        z, sd = self._standardised(numbers)
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / sd[:, None]
        by_mean, by_sd = -np.diff(density), -np.diff(density * np.where(np.isfinite(z), z, 0.0))
        values = np.stack([by_mean, by_mean * self.now[:, None], by_sd], axis=2).ravel()
        columns = self.group.repeat(self.levels)[:, None] + np.arange(3) * (len(numbers) // 3)
        offsets = np.arange(0, len(values) + 1, 3)
        return sparse.csr_array((values, columns.ravel(), offsets), (len(columns), len(numbers)))

    def _standardised(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The edges between levels in sds from the mean, as (row, edge), and each row's sd."""
        constant, persistence, sd = numbers.reshape(3, -1)[:, self.group] + self.shifts
        edges = np.concatenate([[-np.inf], (self.grid[1:] + self.grid[:-1]) / 2, [np.inf]])
        return (edges - (constant + persistence * self.now)[:, None]) / sd[:, None], sd


@dataclass(frozen=True, eq=False)
class _Moves:
    """Every combination of the factors' entries in one period.

    `uses` is the entry of each factor, and `slots` the place in the sparse matrix, whose pattern is `columns` and
    `offsets`. Combinations share a slot where a step is cut short.
    """

    origins: Ints
    reached: Ints
    uses: Mapping[str, Ints]
    slots: Ints
    columns: Ints
    offsets: Ints


class Product:
    """The law of motion in which the `factors` move independently. Nothing follows a terminal choice.

    `rates`, as (period, block), add an exponential step up the first variable: see `Motion`. Wherever a method
    takes `numbers`, they replace those of the factors that they name.
    """

    def __init__(self, menu: Menu, factors: Mapping[str, Factor], rates: Floats | None = None) -> None:
        self.menu, self.factors, self.rates = menu, dict(factors), rates
        varying: list[Ints | Floats] = [it.rows for it in factors.values() if len(it.rows) > 1]
        varying += [rates] if rates is not None and len(rates) > 1 else []
        kinds: dict[bytes, int] = {}
        self._kinds = [
            kinds.setdefault(b"".join(part[period].tobytes() for part in varying), len(kinds))
            for period in range(menu.space.periods)
        ]
        self._examples = [self._kinds.index(kind) for kind in range(len(kinds))]
        self._moves = [self._combined(period, MAX_MOVES // len(kinds)) for period in self._examples]

    def motions(self, numbers: Mapping[str, Floats] | None = None) -> Motions:
        chances, size, distinct = self._chances(numbers or {}), self.menu.space.size, []
        for period, moves in zip(self._examples, self._moves, strict=True):
            entries = np.prod([chances[name][uses] for name, uses in moves.uses.items()], axis=0)
            pattern = np.bincount(moves.slots, entries), moves.columns, moves.offsets
            matrix = sparse.csr_array(pattern, shape=(len(moves.offsets) - 1, size))
            distinct.append(Motion(matrix, None if self.rates is None else self._rates_in(period)))
        return Motions(distinct, self._kinds)

    def slopes(
        self, numbers: Mapping[str, Floats], name: str, period: int, values: Floats
    ) -> sparse.coo_array:
        """The slopes of next period's mean of `values` in one factor's chances: sparse (entry, choice * state)."""
        moves, factor = self._moves[self._kinds[period]], self.factors[name]
        entries = values[moves.reached]
        for other, uses in moves.uses.items():
            if other != name:
                entries *= self.factors[other].chances(numbers.get(other, self.factors[other].numbers))[uses]
        shape = len(factor.targets), len(moves.offsets) - 1
        return sparse.coo_array((entries, (moves.uses[name], moves.origins)), shape)

    def chances_of(self, periods: Ints, origins: Ints, reached: Ints) -> dict[str, Floats]:
        """Each factor's part of the chance of moves from `origins` (see `Factor.rows_of`) to the states `reached`."""
        found = {name: it.chance_of(periods, origins, reached) for name, it in self.factors.items()}
        if self.rates is not None:
            name, first = next(iter(self.factors.items()))
            level = reached // first.stride
            step = level - first.targets[first.rows_of(periods, origins)]
            rate = self.rates[periods if len(self.rates) > 1 else 0, reached % first.stride]
            stops = np.where(level < first.levels - 1, -np.expm1(-rate), 1.0)
            found[name] = np.where(step >= 0, np.exp(-rate * np.abs(step)) * stops, 0.0)
        return found

    def _chances(self, numbers: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: it.chances(numbers.get(name, it.numbers)) for name, it in self.factors.items()}

    def _rates_in(self, period: int) -> Floats:
        assert self.rates is not None
        return np.asarray(self.rates[period if len(self.rates) > 1 else 0])

    def _combined(self, period: int, most: int) -> _Moves:
        size = self.menu.space.size
        origins = np.flatnonzero(~self.menu.terminal.repeat(size))
        reached, uses = np.zeros_like(origins), dict[str, Ints]()
        for name, factor in self.factors.items():
            rows = factor.rows_of(np.full(len(origins), period), origins)
            counts = np.diff(factor.offsets)[rows]
            if counts.sum() > most:
                raise InputError(
                    f"[transition] allows more than the limit of {MAX_MOVES:,} moves between states. Give the "
                    "variables that move at random fewer values."
                )
            entries = ranges(factor.offsets[rows], counts)
            uses = {other: used.repeat(counts) for other, used in uses.items()} | {name: entries}
            origins = origins.repeat(counts)
            reached = reached.repeat(counts) + factor.targets[entries] * factor.stride
        pairs, slots = np.unique(origins * size + reached, return_inverse=True)
        offsets = offsets_of(np.bincount(pairs // size, minlength=len(self.menu.labels) * size))
        return _Moves(origins, reached, uses, slots, pairs % size, offsets)
