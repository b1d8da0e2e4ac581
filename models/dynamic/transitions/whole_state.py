"""The forms of [transition] that move the whole state: a renewal problem, or a matrix for each choice."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Bools, Floats
from choicezoo.data.errors import InputError, listing, one_of, real_number
from choicezoo.data.expressions.tree import names
from choicezoo.models.dynamic.menu import Menu
from choicezoo.models.dynamic.states import StateSpace
from choicezoo.models.dynamic.transitions.factors import Listed, Product
from choicezoo.models.dynamic.transitions.laws import ESTIMATE, ROUNDING, Counter, Law, Variable
from choicezoo.models.keys import as_table, as_text, name_list

# The name of the one factor that matrices make.
MATRICES = "matrices"

# One choice's matrix, or one for each period.
type Matrices = sparse.csr_array | tuple[sparse.csr_array, ...]
_FORMS = (
    "[transition] takes one of: a law for each state variable that moves; renewal with increment or probabilities; "
    'renewal with rate; matrices; or "frequencies" in place of the table.'
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Transition:
    """Either `matrices` or a first state variable that climbs until a `renewal`.

    Each choice has a matrix, or a list with one for each period. Steps have the given `probabilities`, or those of
    the column `increment`, or are the whole part of an exponential variable with this `rate`.
    """

    renewal: str | None = None
    increment: str | None = None
    probabilities: Sequence[float] | None = None
    rate: str | None = None
    matrices: Mapping[str, Matrices] | None = None

    def __post_init__(self) -> None:
        stepped = self.increment is not None or self.probabilities is not None
        forms = stepped + (self.rate is not None) + (self.matrices is not None)
        if forms != 1 or (self.renewal is None) == (self.matrices is None):
            raise InputError(_FORMS)
        if self.increment is not None and not isinstance(self.increment, str):
            raise InputError(
                f"[transition] increment must name a column, not {self.increment!r}. "
                "Give known chances of each step in probabilities."
            )
        readers: dict[str, Callable[[object], object]] = {
            "renewal": lambda label: name_list("[transition] renewal", [label], numbers=True)[0],
            "probabilities": _probabilities,
            "rate": lambda text: as_text("[transition] rate", text),
            "matrices": lambda given: {
                label: _matrices(label, it) for label, it in as_table("[transition] matrices", given).items()
            },
        }
        for key, read in readers.items():
            if getattr(self, key) is not None:
                object.__setattr__(self, key, read(getattr(self, key)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transition) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, object]:
        keys = {key: value for key, value in vars(self).items() if value is not None}
        if self.probabilities is not None:
            keys["probabilities"] = list(self.probabilities)
        if self.matrices is not None:
            keys["matrices"] = {label: _entries(it) for label, it in self.matrices.items()}
        return keys

    @property
    def estimated(self) -> bool:
        return self.increment is not None and self.probabilities is None

    @property
    def counter(self) -> Counter:
        """The law of a renewal problem's first variable, before any exponential step."""
        steps = ESTIMATE if self.estimated else tuple(self.probabilities or [1.0])
        assert self.renewal is not None
        return Counter(reset=(self.renewal,), steps=steps)

    def product(self, menu: Menu) -> Product:
        """The law of motion, with stand-ins for steps that are still to be estimated."""
        if self.matrices is not None:
            return Product(menu, {MATRICES: _stacked(self.matrices, menu)})
        one_of("[transition] renewal", self.renewal, menu.labels)
        first, *others = menu.space.grids
        laws = {first: self.counter, **dict.fromkeys(others, Law())}
        factors = {name: law.factor(Variable(menu, name)) for name, law in laws.items()}
        return Product(menu, factors, None if self.rate is None else _rates(self.rate, menu.space))

    def with_numbers(self, numbers: Mapping[str, Floats], menu: Menu) -> "Transition":
        """The transition with these numbers of its first factor in place of its own."""
        (found,) = numbers.values()
        if self.matrices is None:
            return replace(self, probabilities=found[: len(found) // 2].tolist())
        # Matrices that are estimated are the same in every period, so none is a tuple.
        matrices = {
            label: sparse.csr_array(self.matrices[label], copy=True)
            for label in menu.labels
            if label in self.matrices
        }
        for matrix in matrices.values():
            matrix.data, found = found[: matrix.nnz], found[matrix.nnz :]
        return replace(self, matrices=matrices)


def _probabilities(given: object) -> tuple[float, ...]:
    where = "[transition] probabilities"
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{where} must be a list: the chances of a step of 0, 1, 2 and so on.")
    values = tuple(real_number(f"each of {where}", value) for value in given)
    if min(values, default=0.0) < 0:
        raise InputError(f"{where} cannot be negative, and one is {min(values):g}.")
    if abs(sum(values) - 1) > ROUNDING:
        raise InputError(f"{where} sum to {sum(values):.8g}, and must sum to 1. Correct or rescale them.")
    return values


def _matrices(label: str, given: object) -> Matrices:
    """One sparse matrix, or a tuple with one for each period."""
    entries = _listed(given)
    if entries and _is_a_matrix(entries[0]):
        return tuple(_matrix(label, matrix) for matrix in entries)
    return _matrix(label, given)


def _listed(given: object) -> list[object]:
    """The entries of a list or an array. Anything else has none."""
    return list(given) if isinstance(given, list | tuple | np.ndarray) and np.iterable(given) else []


def _is_a_matrix(given: object) -> bool:
    """Whether it is a whole matrix, rather than one row of numbers."""
    return isinstance(given, Mapping) or sparse.issparse(given) or any(map(np.iterable, _listed(given)))


def _matrix(label: str, given: object) -> sparse.csr_array:
    try:
        if isinstance(given, Mapping):
            places = np.array(given["rows"], dtype=np.int64), np.array(given["columns"], dtype=np.int64)
            given = sparse.coo_array((given["values"], places), shape=(given["size"],) * 2)
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.asarray(given, dtype=float))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f'[transition] matrices: "{label}" must be a square matrix of numbers, dense or sparse.'
        ) from None
    matrix = matrix.astype(float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _entries(matrix: Matrices) -> object:
    if isinstance(matrix, tuple):
        return [_entries(it) for it in matrix]
    matrix = matrix.tocoo()
    parts = {"rows": matrix.row, "columns": matrix.col, "values": matrix.data}
    return {"size": matrix.shape[0], **{key: part.tolist() for key, part in parts.items()}}


def _stacked(matrices: Mapping[str, Matrices], menu: Menu) -> Listed:
    """The matrices, one under another, as a factor."""
    space = menu.space
    needed = [label for label, ends in zip(menu.labels, menu.terminal, strict=True) if not ends]
    if set(matrices) != set(needed):
        choices = "each choice that is not terminal" if menu.terminal.any() else "each choice"
        raise InputError(
            f"[transition] matrices has {listing(matrices) or 'none'}, and needs one matrix for {choices}: "
            f"{listing(needed)}."
        )
    blocks: list[sparse.csr_array] = []
    first_rows = np.zeros((space.periods, len(menu.labels)), dtype=np.int64)
    for label in needed:
        choice, given = menu.labels.index(label), matrices[label]
        where, available = f'[transition] the matrix of "{label}"', menu.available[:, choice]
        first_rows[:, choice] = len(blocks) * space.size
        if not isinstance(given, tuple):
            blocks.append(_checked(given, available.any(axis=0), space, where))
            continue
        if space.horizon is None or len(given) not in (space.periods - 1, space.periods):
            raise InputError(
                f'[transition] matrices lists {len(given)} for "{label}". A list needs a finite horizon, and a '
                "matrix for the move out of each period but the last."
            )
        first_rows[:, choice] += np.minimum(np.arange(space.periods), len(given) - 1) * space.size
        for period, matrix in enumerate(given):
            used, when = menu.available_in(period)[choice], f" in period {space.first_period + period}"
            blocks.append(_checked(matrix, used, space, where + when))
    first_rows = first_rows[: 1 if (first_rows == first_rows[0]).all() else None]
    rows = (first_rows[:, :, None] + np.arange(space.size)).reshape(len(first_rows), -1)
    table = sparse.vstack(blocks, format="csr")
    table.sort_indices()
    offsets, targets = table.indptr.astype(np.int64), table.indices.astype(np.int64)
    return Listed(rows, offsets, targets, space.size, 1, table.data, np.arange(table.nnz))


def _checked(matrix: sparse.csr_array, used: Bools, space: StateSpace, where: str) -> sparse.csr_array:
    """The matrix with rows that sum to exactly 1. Where the choice is not `used`, an empty row will do."""
    if matrix.shape != (space.size, space.size):
        raise InputError(
            f"{where} has the shape {matrix.shape}. It needs a row and a column for each of the "
            f"{space.size:,} states."
        )
    if (bad := np.flatnonzero(~(matrix.data >= 0))).size:
        state = space.describe(matrix.tocoo().row[bad[0]])
        raise InputError(f"{where} holds {matrix.data[bad[0]]:g} in the row of {state}. Use probabilities.")
    matrix = matrix + sparse.diags_array(1.0 * (~used & (matrix.sum(axis=1) == 0)))
    sums = matrix.sum(axis=1)
    if (bad := np.flatnonzero(np.abs(sums - 1) > ROUNDING)).size:
        transposed = np.abs(matrix.sum(axis=0) - 1).max() <= ROUNDING
        raise InputError(
            f"{where}: the row of {space.describe(bad[0])} sums to {sums[bad[0]]:.8g}, and must sum to 1. "
            + ("Its columns do, so transpose it." if transposed else "A row holds the next state's chances.")
        )
    return sparse.diags_array(1 / sums) @ matrix


def _rates(text: str, space: StateSpace) -> Floats:
    """(period, block), with one period if the rate does not depend on it."""
    where, first = "[transition] rate", next(iter(space.grids))
    expression = space.parse(text, where)
    if first in names(expression):
        raise InputError(
            f'{where} cannot use "{first}", only the period and the variables that never change.'
        )
    if space.shape[0] < 2:
        raise InputError(f"{where}: the first state variable has only one value, so it cannot climb.")
    found = space.evaluate(expression, where)
    rates = np.broadcast_to(found, (len(found), space.size))[:, : space.size // space.shape[0]]
    if (rates <= 0).any():
        period, state = np.argwhere(rates <= 0)[0]
        raise InputError(f"{where} must be above 0, and is not at {space.describe(state, period)}.")
    return rates.copy()
