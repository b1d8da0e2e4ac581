"""The [transition] table: what is assumed about how the state moves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, listing, one_of, real_number
from choicezoo.data.expressions.tree import names
from choicezoo.models.dynamic.motion import Motion
from choicezoo.models.dynamic.states import StateSpace
from choicezoo.models.keys import as_table, as_text, name_list

_ROUNDING = 1e-6
_FORMS = (
    '[transition] takes one of: renewal with increment or probabilities; renewal with rate; matrices; or "frequencies" '
    "in place of the table."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Transition:
    """Either `matrices`, one for each choice, or a first state variable that climbs until a `renewal`.

    Its steps have the given `probabilities`, or those of the column `increment`, or are the whole part of an
    exponential variable with this `rate`.
    """

    renewal: Any = None
    increment: str | None = None
    probabilities: Sequence[float] | None = None
    rate: str | None = None
    matrices: Mapping[str, Any] | None = None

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
        readers: dict[str, Callable[[Any], Any]] = {
            "renewal": lambda label: name_list("[transition] renewal", [label], numbers=True)[0],
            "probabilities": _probabilities,
            "rate": lambda text: as_text("[transition] rate", text),
            "matrices": lambda given: {
                label: _matrix(label, it) for label, it in as_table("[transition] matrices", given).items()
            },
        }
        for key, read in readers.items():
            if getattr(self, key) is not None:
                object.__setattr__(self, key, read(getattr(self, key)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Transition) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        keys = {key: value for key, value in vars(self).items() if value is not None}
        if self.probabilities is not None:
            keys["probabilities"] = list(self.probabilities)
        if self.matrices is not None:
            keys["matrices"] = {label: _entries(matrix.tocoo()) for label, matrix in self.matrices.items()}
        return keys

    def motion(self, space: StateSpace, choices: tuple[str, ...]) -> Motion | None:
        """The law of motion, or None if it is still to be estimated."""
        if self.matrices is not None:
            return Motion(sparse.vstack(_checked(self.matrices, space, choices)))
        renewal = choices.index(one_of("[transition] renewal", self.renewal, choices))
        if self.rate is None and self.probabilities is None:
            return None
        chances = np.array(self.probabilities or [1.0])
        steps = np.flatnonzero(chances)
        rows, targets, which = step_entries(space, len(choices), renewal, steps)
        entries = chances[steps][which] / chances.sum()
        moves = sparse.coo_array((entries, (rows, targets)), shape=(len(choices) * space.size, space.size))
        return Motion(moves, None if self.rate is None else _rates(self.rate, space))


def step_entries(space: StateSpace, choices: int, renewal: int, steps: Ints) -> tuple[Ints, Ints, Ints]:
    """For each choice, state and step: the row of `Motion.moves`, the next state, and which step it is."""
    blocks = space.size // space.shape[0]
    choice, level, block, which = np.indices((choices, space.shape[0], blocks, len(steps))).reshape(4, -1)
    reached = np.minimum(np.where(choice == renewal, 0, level) + steps[which], space.shape[0] - 1)
    return choice * space.size + level * blocks + block, reached * blocks + block, which


def _probabilities(given: object) -> tuple[float, ...]:
    where = "[transition] probabilities"
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{where} must be a list: the chances of a step of 0, 1, 2 and so on.")
    values = tuple(real_number(f"each of {where}", value) for value in given)
    if min(values, default=0.0) < 0:
        raise InputError(f"{where} cannot be negative, and one is {min(values):g}.")
    if abs(sum(values) - 1) > _ROUNDING:
        raise InputError(f"{where} sum to {sum(values):.8g}, and must sum to 1. Correct or rescale them.")
    return values


def _matrix(label: str, given: Any) -> Any:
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


def _entries(matrix: Any) -> dict[str, Any]:
    parts = {"rows": matrix.row, "columns": matrix.col, "values": matrix.data}
    return {"size": matrix.shape[0], **{key: part.tolist() for key, part in parts.items()}}


def _checked(matrices: Mapping[str, Any], space: StateSpace, choices: tuple[str, ...]) -> list[Any]:
    if set(matrices) != set(choices):
        raise InputError(
            f"[transition] matrices has {listing(matrices) or 'none'}, and needs one matrix for each choice: "
            f"{listing(choices)}."
        )
    out = []
    for label in choices:
        matrix, where = matrices[label], f'[transition] the matrix of "{label}"'
        if matrix.shape != (space.size, space.size):
            raise InputError(
                f"{where} has the shape {matrix.shape}. It needs a row and a column for each of the "
                f"{space.size:,} states."
            )
        if (bad := np.flatnonzero(~(matrix.data >= 0))).size:
            state = space.describe(matrix.tocoo().row[bad[0]])
            raise InputError(
                f"{where} holds {matrix.data[bad[0]]:g} in the row of {state}. Use probabilities."
            )
        sums = matrix.sum(axis=1)
        if (bad := np.flatnonzero(np.abs(sums - 1) > _ROUNDING)).size:
            transposed = np.abs(matrix.sum(axis=0) - 1).max() <= _ROUNDING
            raise InputError(
                f"{where}: the row of {space.describe(bad[0])} sums to {sums[bad[0]]:.8g}, and must sum to 1. "
                + (
                    "Its columns do, so transpose it."
                    if transposed
                    else "A row holds the next state's chances."
                )
            )
        out.append(sparse.diags_array(1 / sums) @ matrix)
    return out


def _rates(text: str, space: StateSpace) -> Floats:
    where = "[transition] rate"
    expression = space.parse(text, where)
    for name in (next(iter(space.grids)), space.period):
        if name in names(expression):
            raise InputError(f'{where} cannot use "{name}", only the state variables that never change.')
    if space.shape[0] < 2:
        raise InputError(f"{where}: the first state variable has only one value, so it cannot climb.")
    rates = np.broadcast_to(space.evaluate(expression, where)[0], space.size)[: space.size // space.shape[0]]
    if (rates <= 0).any():
        raise InputError(f"{where} must be above 0, and is not at {space.describe(np.argmax(rates <= 0))}.")
    return rates.copy()
