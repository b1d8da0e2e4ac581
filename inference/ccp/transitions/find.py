"""From a model and a panel to the transitions: refusing moves that they rule out, and estimating the rest."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from choicezoo.data.arrays import Bools, Floats, Ints, owners, sum_by
from choicezoo.data.errors import InputError
from choicezoo.data.panels.panel import whole_numbers
from choicezoo.inference.ccp.sample import Sample
from choicezoo.inference.ccp.transitions.estimates import Autoregressive, Estimated, Shares
from choicezoo.inference.ccp.transitions.fitted import Transitions
from choicezoo.models.dynamic.menu import UNAVAILABLE
from choicezoo.models.dynamic.transitions.by_variable import ByVariable
from choicezoo.models.dynamic.transitions.factors import Factor, Listed, Tauchen
from choicezoo.models.dynamic.transitions.laws import ESTIMATE, Autoregression, Counter, Frequencies, Variable
from choicezoo.models.dynamic.transitions.whole_state import MATRICES, Transition

# An estimated factor, and which of its numbers the data say nothing of.
type _Found = tuple[Estimated, Bools]


class _Moves:
    """The panel's rows that follow another (`arrivals`), with the `periods` that they follow.

    As (type, arrival): the `origins`, which are a choice times the number of states plus a state, and the states
    `reached`.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, panel, offsets = sample, sample.panel, sample.model.type_offsets[:, None]
        self.arrivals = arrivals = np.flatnonzero(~panel.first)
        self.choices, self.states = panel.choice[arrivals - 1], sample.row_states[arrivals - 1] + offsets
        self.origins = self.choices * sample.space.size + self.states
        self.reached = sample.row_states[arrivals] + offsets
        self.periods = sample.row_periods[arrivals - 1] + 0 * offsets

    def pick(self, array: np.ndarray) -> np.ndarray:
        """The values of a (period, choice, state) array, whose axes may have length 1, at the moves' origins."""
        shape = self.sample.space.periods, self.sample.choices, self.sample.space.size
        return np.asarray(np.broadcast_to(array, shape)[self.periods, self.choices, self.states])

    def require_some(self) -> None:
        if not self.arrivals.size:
            raise InputError(
                f"{self.sample.panel.table.source}: every unit has only one period, so no transition is observed. "
                "Check unit in [columns], or give the transitions."
            )

    def refuse(self, wrong: Bools, how: str) -> None:
        """Raise an error that shows the first of the `wrong` moves, if there is one."""
        if not wrong.any():
            return
        panel, arrivals = self.sample.panel, self.arrivals[wrong]
        at = arrivals[np.argmin(panel.rows[arrivals])]

        def shown(place: int) -> str:
            return ", ".join(f"{name}={panel.table.cell(name, panel.rows[place])}" for name in panel.levels)

        others = f" ({len(arrivals) - 1:,} more rows fail too)" if len(arrivals) > 1 else ""
        choice = self.sample.model.labels[panel.choice[at - 1]]
        raise panel.table.error(
            panel.rows[at],
            f'{shown(at)} cannot follow {shown(at - 1)} and the choice "{choice}" {how}{others}. '
            "Check [transition], and that each row holds the state before its choice.",
        )


def find_transitions(sample: Sample) -> Transitions:
    model, moves, law = sample.model, _Moves(sample), sample.model.transition
    found: dict[str, _Found] = {}
    exempt: list[str] = []
    if isinstance(law, str):
        law, found[MATRICES] = _by_cell(moves)
    elif isinstance(law, ByVariable):
        found = {name: _by_law(moves, law, name) for name, it in law.laws.items() if it.estimated}
    elif law.increment is not None:
        exempt, steps = [next(iter(sample.space.grids))], _recorded_steps(moves, law)
        if law.estimated:
            found[exempt[0]] = _by_recorded_step(moves, law, steps)
    estimated, product = {name: it for name, (it, _) in found.items()}, model.product
    if estimated:
        numbers = {name: it.numbers(it.point) for name, it in estimated.items()}
        product = law.with_numbers(numbers, model.menu).product(model.menu)
    warnings = [
        warning
        for name, (_, guessed) in found.items()
        for warning in _guesses(sample, name, product.factors[name], guessed)
    ]
    transitions = Transitions(law, product, estimated, (*warnings, *_undeclared_endings(sample)))
    return replace(transitions, evidence=_evidence(moves, transitions, [*estimated, *exempt]))


def _evidence(moves: _Moves, transitions: Transitions, exempt: list[str]) -> Floats | float:
    """Refuse the moves that the given factors rule out, and return what the others say of each unit's type."""
    if not moves.arrivals.size:
        return 0.0
    sample, law, total = moves.sample, transitions.law, np.zeros(moves.origins.shape)
    chances = transitions.product.chances_of(
        moves.periods.ravel(), moves.origins.ravel(), moves.reached.ravel()
    )
    for name in [name for name in chances if name not in exempt]:
        by_type, how = chances[name].reshape(total.shape), "under [transition]"
        if isinstance(law, ByVariable):
            how += (
                f" {name}" if name in law.laws else f", which has no law for {name} and so keeps it as it is"
            )
        moves.refuse((by_type == 0).all(axis=0), how)
        total += np.where(by_type > 0, np.log(by_type), UNAVAILABLE)
    if (total == total[0]).all():
        return 0.0
    by_row = np.zeros((len(sample.panel.rows), len(total)))
    by_row[moves.arrivals] = total.T
    evidence = sum_by(sample.panel.unit, by_row).T
    impossible = (evidence <= UNAVAILABLE).all(axis=0)[sample.panel.unit[moves.arrivals]]
    moves.refuse(
        impossible & (total <= UNAVAILABLE).any(axis=0), "for any type that could make the unit's other moves"
    )
    return evidence


def _by_law(moves: _Moves, laws: ByVariable, name: str) -> _Found:
    moves.require_some()
    sample, law, variable = moves.sample, laws.laws[name], Variable(moves.sample.model.menu, name)
    level, count = sample.space.level(name, moves.reached), len(variable.grid)
    assert isinstance(law, Counter | Frequencies | Autoregression)
    groups, names = variable.groups(law.given)
    group, suffixes = moves.pick(groups), [f" | {it}" if it else "" for it in names]
    if isinstance(law, Autoregression):
        factor, wanted = law.factor(variable), [getattr(law, key) == ESTIMATE for key in law.KEYS]
        entries = factor.rows_of(moves.periods, moves.origins) * count + level
        found = Autoregressive(sample, moves.arrivals, entries, factor, wanted, variable.where)
        labels = [f"{name}: {key}{suffix}" for key in law.KEYS for suffix in suffixes]
        found.labels = {place: labels[place] for place in found.places.tolist()}
        return found, np.tile(~found.seen, 3)
    if isinstance(law, Frequencies):
        now = sample.space.level(name, moves.states)
        pooled = np.bincount((now * count + level).ravel(), minlength=count**2).reshape(count, count)
        pooled = pooled + np.diag(~pooled.any(axis=1))
        fallback = np.tile(pooled / pooled.sum(axis=1, keepdims=True), (len(names), 1))
        return _shares(sample, moves.arrivals, group * count + now, level, fallback)
    origin, climbs = (moves.pick(it)[0] for it in law.origin(variable))
    steps = level[0] - origin
    moves.refuse((steps < 0) | (~climbs & (steps != 0)), f"under {variable.where}")
    # The last value may have cut a step short. Where it was out of reach, it did not.
    used = climbs & (origin + steps.max() < count)
    if not used.any():
        raise InputError(
            f"{variable.where}: none of its choices is followed by another row, so give its steps."
        )
    pooled = np.bincount(steps[used]) / used.sum()
    fallback = np.vstack([np.tile(pooled, (len(names), 1)), np.eye(len(pooled))[0]])
    shares, guessed = _shares(sample, moves.arrivals[used], group[:, used], steps[used], fallback)
    labels = [f"{name}: P(step = {step}{suffix})" for suffix in suffixes for step in range(len(pooled))]
    shares.labels = {place: labels[place] for place in shares.places.tolist()}
    guessed[len(labels) :] = False
    return shares, guessed


def _shares(sample: Sample, arrivals: Ints, groups: Ints, places: Ints, fallback: Floats) -> _Found:
    """A (group, place) table of frequencies, with the rows of `fallback` for groups that are never seen."""
    width, unseen = fallback.shape[1], ~np.isin(np.arange(len(fallback)), groups)
    numbers = (fallback * unseen[:, None]).ravel()
    shares = Shares(sample, arrivals, groups * width + places, width, np.arange(fallback.size), numbers)
    return shares, unseen.repeat(width)


def _recorded_steps(moves: _Moves, law: Transition) -> Ints:
    """The column `increment`, checked against the states."""
    panel, space = moves.sample.panel, moves.sample.space
    name, top = str(law.increment), space.shape[0] - 1
    steps = whole_numbers(panel.table, name, panel.rows[moves.arrivals], "[transition] increment")
    if (bad := (steps < 0) | (steps > 10 * top + 10)).any():
        raise panel.table.error(
            panel.rows[moves.arrivals[bad]].min(),
            f'the step in "{name}" is {"negative" if steps[bad][0] < 0 else "far larger than the range of states"}. '
            "It counts the states climbed since the period before, from the first state after a renewal.",
        )
    renewed = moves.choices == moves.sample.model.labels.index(law.renewal)
    shortfall = np.minimum(_origins(moves, law) + steps, top) - moves.reached[0] // (space.size // (top + 1))
    # Rust's own data round the first step after a renewal up.
    moves.refuse((shortfall != 0) & ~(renewed & (shortfall == 1)), f'with the step in "{name}"')
    if law.probabilities is not None:
        chances = np.append(np.array(law.probabilities), 0.0)
        moves.refuse(chances[np.minimum(steps, len(chances) - 1)] == 0, "under [transition] probabilities")
    return steps


def _origins(moves: _Moves, law: Transition) -> Ints:
    """The level that the first variable of a renewal problem climbs from."""
    variable = Variable(moves.sample.model.menu, next(iter(moves.sample.space.grids)))
    return np.asarray(moves.pick(law.counter.origin(variable)[0])[0])


def _by_recorded_step(moves: _Moves, law: Transition, steps: Ints) -> _Found:
    origin, top = _origins(moves, law), moves.sample.space.shape[0] - 1
    # Unless some step passes the last state, steps may have been cut short there. Where it was out of reach, not.
    used = (origin + steps.max() <= top) | (origin + steps > top).any()
    fallback = np.eye(steps.max() + 1)[[0, 0]]
    shares, _ = _shares(moves.sample, moves.arrivals[used], 0 * moves.origins[:, used], steps[used], fallback)
    shares.labels = {step: f"P(step = {step})" for step in shares.places.tolist()}
    return shares, np.zeros(fallback.size, dtype=bool)


def _by_cell(moves: _Moves) -> tuple[Transition, _Found]:
    """Miller's unrestricted estimator: the share of each next state, for each choice and state."""
    moves.require_some()
    model, size = moves.sample.model, moves.sample.space.size
    pairs = np.unique(moves.origins * size + moves.reached)
    unseen = np.setdiff1d(np.flatnonzero(~model.menu.terminal.repeat(size)), pairs // size)
    origins, reached = np.divmod(np.sort(np.concatenate([pairs, unseen * size + unseen % size])), size)
    # Every type has the first type's chances.
    offsets = (
        0 if model.types is None else model.type_offsets[model.space.level(model.types.variable, reached)]
    )
    keys, seen = (origins - offsets) * size + reached - offsets, moves.origins[:1] * size + moves.reached[:1]
    shares = Shares(
        moves.sample,
        moves.arrivals,
        seen + 0 * moves.origins,
        size,
        np.asarray(keys, np.int64),
        np.ones(len(keys)),
    )
    stacked = sparse.csr_array(
        (shares.numbers(shares.point), (origins, reached)), (len(model.labels) * size, size)
    )
    matrices = {
        label: stacked[place * size : (place + 1) * size]
        for place, label in enumerate(model.labels)
        if label not in model.terminal
    }
    return Transition(matrices=matrices), (shares, np.isin(origins, unseen))


def _guesses(sample: Sample, name: str, factor: Factor, guessed: Bools) -> list[str]:
    """A warning if a move out of a visited state rests on numbers that the data say nothing of."""
    if not guessed.any():
        return []
    if isinstance(factor, Tauchen):
        rows = guessed[factor.group]
    else:
        assert isinstance(factor, Listed)
        rows = np.bincount(owners(factor.offsets), guessed[factor.places], len(factor.offsets) - 1) > 0
    menu, space = sample.model.menu, sample.space
    matters = rows[factor.rows].reshape(-1, sample.choices, space.size) & menu.available
    matters &= ~menu.terminal[:, None] & np.isin(np.arange(space.size), sample.states)
    if len(matters) > 1:
        matters[: sample.first] = matters[-1] = False
    if not matters.any():
        return []
    period, choice, state = np.argwhere(matters)[0]
    what, guess = "", "the state is taken to stay as it is"
    if name != MATRICES:
        what, guess = (
            f" of {name}",
            "it moves as it does in the other groups of given, or else stays as it is",
        )
    return [
        f"No transition{what} is observed from {matters.any(axis=0).sum():,} pairs of a choice and a visited state, "
        f'such as "{menu.labels[choice]}" at {space.describe(state, period if len(matters) > 1 else None)}. There '
        f"{guess}, which can bias the estimates. Merge states, or give the transitions."
    ]


def _undeclared_endings(sample: Sample) -> list[str]:
    """A warning for each choice that always ends a unit's rows, while other units go on, but is not `terminal`."""
    panel, model = sample.panel, sample.model
    last, early = np.append(panel.first[1:], True), panel.period < panel.period.max()
    return [
        f'No row ever follows the choice "{label}", but the model has units go on after it, which changes what the '
        f'estimates mean. If nothing follows it, set terminal = "{label}".'
        for choice, label in enumerate(model.labels)
        if label not in model.terminal
        and (early & (panel.choice == choice)).sum() >= 5
        and last[panel.choice == choice].all()
        and not last.all()
    ]
