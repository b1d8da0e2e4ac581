"""The law of motion in a panel: checked where it is given, and estimated by frequencies where it is not."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError
from choicezoo.data.panels.panel import whole_numbers
from choicezoo.inference.ccp.sample import Sample
from choicezoo.models.dynamic.motion import Motion
from choicezoo.models.dynamic.transition import Transition, step_entries


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Estimated probabilities of outcomes, which add up to 1 within a `group` that has weight `totals`.

    `entries` say where each is used: the row of `Motion.moves`, the next state, and the outcome. The panel's
    `rows` saw the `outcomes`.
    """

    probabilities: Floats
    group: Ints
    totals: Floats
    entries: tuple[Ints, Ints, Ints]
    rows: Ints
    outcomes: Ints

    def slopes(self, mass: Floats, values: Floats) -> Floats:
        """The slopes of the sum of (column, choice, state) `mass` times next period's mean of `values`."""
        rows, targets, outcome = self.entries
        shape = len(self.probabilities), mass[0].size
        return np.asarray(
            sparse.coo_array((values[targets], (outcome, rows)), shape) @ mass.reshape(-1, shape[1]).T
        )

    def influence(self, sample: Sample, slopes: Floats) -> Floats:
        """Each panel row's effect on a quantity with these (outcome, column) slopes."""
        means = np.zeros((len(self.totals), slopes.shape[1]))
        np.add.at(means, self.group, self.probabilities[:, None] * slopes)
        group, panel = self.group[self.outcomes], sample.panel
        shares = panel.weights[panel.unit[self.rows]] / self.totals[group]
        out = np.zeros((len(panel.rows), slopes.shape[1]))
        out[self.rows] = shares[:, None] * (slopes[self.outcomes] - means[group])
        return out


@dataclass(frozen=True, eq=False)
class Transitions:
    """`keys` is the [transition] table with the estimates filled in.

    `pattern` has the moves that the estimates allow, with other probabilities.
    """

    motion: Motion
    keys: dict[str, Any] | None = None
    estimated: Frequencies | None = None
    warnings: tuple[str, ...] = ()
    pattern: Motion | None = None

    def renews(self, choice: int) -> bool:
        """Frequencies that agree by chance make no renewal: their errors would not cancel."""
        return (self.pattern or self.motion).renews(choice)


def find_transitions(sample: Sample) -> Transitions:
    model, arrivals = sample.model, np.flatnonzero(~sample.panel.first)
    if isinstance(model.transition, str):
        return _by_cell(sample, arrivals)
    if model.transition.increment is None:
        assert model.motion is not None
        _require_possible(sample, model.motion, arrivals)
        return Transitions(model.motion)
    return _by_step(sample, model.transition, arrivals)


def _by_step(sample: Sample, transition: Transition, arrivals: Ints) -> Transitions:
    model, panel, space = sample.model, sample.panel, sample.space
    name, table, top = str(transition.increment), panel.table, space.shape[0] - 1
    steps = whole_numbers(table, name, panel.rows[arrivals], "[transition] increment")
    if (bad := (steps < 0) | (steps > 10 * top + 10)).any():
        raise table.error(
            panel.rows[arrivals[bad]].min(),
            f'the step in "{name}" is {"negative" if steps[bad][0] < 0 else "far larger than the range of states"}. '
            "It counts the states climbed since the period before, from the first state after a renewal.",
        )
    renewal, blocks = model.labels.index(transition.renewal), space.size // space.shape[0]
    renewed = panel.choice[arrivals - 1] == renewal
    origin = np.where(renewed, 0, sample.row_states[arrivals - 1] // blocks)
    shortfall = np.minimum(origin + steps, top) - sample.row_states[arrivals] // blocks
    # Rust's own data round the first step after a renewal up.
    wrong = (shortfall != 0) & ~(renewed & (shortfall == 1))
    wrong |= np.diff(sample.row_states % blocks)[arrivals - 1] != 0
    if wrong.any():
        raise _impossible(sample, arrivals[wrong], f'with the step in "{name}"')
    if model.motion is not None:
        chances = np.append(np.array(transition.probabilities), 0.0)
        if (never := chances[np.minimum(steps, len(chances) - 1)] == 0).any():
            raise _impossible(sample, arrivals[never], "under [transition] probabilities")
        return Transitions(model.motion)

    if not (origin + steps > top).any():
        # The last state may have cut steps short. Where it was out of reach, it did not.
        clear = origin + steps.max() <= top
        arrivals, steps = arrivals[clear], steps[clear]
    weights = panel.weights[panel.unit[arrivals]]
    probabilities = np.bincount(steps, weights) / weights.sum()
    filled = replace(transition, probabilities=probabilities.tolist())
    motion, seen = filled.motion(space, model.labels), np.flatnonzero(probabilities)
    assert motion is not None
    estimated = Frequencies(
        probabilities[seen],
        np.zeros_like(seen),
        weights.sum(keepdims=True),
        step_entries(space, sample.choices, renewal, seen),
        arrivals,
        np.searchsorted(seen, steps),
    )
    return Transitions(motion, filled.to_dict(), estimated)


def _by_cell(sample: Sample, arrivals: Ints) -> Transitions:
    """Miller's unrestricted estimator: the share of each next state, for each choice and state."""
    model, panel, size = sample.model, sample.panel, sample.space.size
    if not arrivals.size:
        raise InputError(
            f"{panel.table.source}: every unit has only one period, so no transition is observed. Check unit "
            "in [columns], or give the transitions."
        )
    origins = panel.choice[arrivals - 1] * size + sample.row_states[arrivals - 1]
    pairs, outcomes = np.unique(origins * size + sample.row_states[arrivals], return_inverse=True)
    weights = panel.weights[panel.unit[arrivals]]
    totals = np.bincount(origins, weights, sample.choices * size)
    probabilities = np.bincount(outcomes, weights) / totals[pairs // size]
    offsets = model.type_offsets[:, None]
    rows, targets = (pairs // size + offsets).ravel(), (pairs % size + offsets).ravel()
    outcome = np.tile(np.arange(len(pairs)), len(offsets))
    unseen = np.setdiff1d(np.arange(len(totals)), rows)
    entries = np.append(probabilities[outcome], np.ones(len(unseen)))
    moves = sparse.csr_array(
        (entries, (np.append(rows, unseen), np.append(targets, unseen % size))), shape=(len(totals), size)
    )
    warnings = []
    if (reached := unseen[np.isin(unseen % size, sample.row_states)]).size:
        warnings.append(
            f"No transition is observed from {len(reached):,} pairs of a choice and a visited state, such as "
            f'"{model.labels[reached[0] // size]}" at {sample.space.describe(reached[0] % size)}. There the '
            "state is taken to stay as it is, which can bias the estimates. Merge states, or give the transitions."
        )
    matrices = {label: moves[place * size : (place + 1) * size] for place, label in enumerate(model.labels)}
    estimated = Frequencies(
        probabilities, pairs // size, totals, (rows, targets, outcome), arrivals, outcomes
    )
    other = moves.copy()
    other.data = np.random.default_rng(0).uniform(1, 2, other.nnz)
    pattern = Motion(sparse.diags_array(1 / other.sum(axis=1)) @ other)
    keys = Transition(matrices=matrices).to_dict()
    return Transitions(Motion(moves), keys, estimated, tuple(warnings), pattern)


def _require_possible(sample: Sample, motion: Motion, arrivals: Ints) -> None:
    if not arrivals.size:
        return
    rows = sample.panel.choice[arrivals - 1] * motion.size + sample.row_states[arrivals - 1]
    reached = sample.row_states[arrivals]
    if motion.rates is None:
        wrong = motion.moves[rows, reached] == 0
    else:
        climbed = reached - motion.moves.indices[rows]
        wrong = (climbed < 0) | (climbed % len(motion.rates) != 0)
    if wrong.any():
        raise _impossible(sample, arrivals[wrong], "under [transition]")


def _impossible(sample: Sample, arrivals: Ints, how: str) -> InputError:
    panel, at = sample.panel, arrivals[np.argmin(sample.panel.rows[arrivals])]

    def shown(place: int) -> str:
        return ", ".join(f"{name}={panel.table.cell(name, panel.rows[place])}" for name in panel.levels)

    others = f" ({len(arrivals) - 1:,} more rows fail too)" if len(arrivals) > 1 else ""
    return panel.table.error(
        panel.rows[at],
        f'{shown(at)} cannot follow {shown(at - 1)} and the choice "{sample.model.labels[panel.choice[at - 1]]}" '
        f"{how}{others}. Check [transition], and that each row holds the state before its choice.",
    )
