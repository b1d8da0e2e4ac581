"""The data and draws of a range of units, as the arrays that `loops` reads.

Draws are (dimension, position), with arrays that say where each unit's, occasion's or task's are. An outcome has
three matrices: "rows" is (row, column), "options" is (option, column) and "facts" is (row, 2), with the number of
options and whether the row is answered. Unrolled options are padded to the same number for each row. Where the lanes
run over the data, the matrices are transposed.
"""

import numpy as np

from choicezoo.data.arrays import Floats, Ints, offsets_of
from choicezoo.models.integration.integrand import Form, Structure
from choicezoo.models.integration.rule import Nodes, Rule
from choicezoo.models.specification.bound_outcome import BoundOutcome, Rows

type Arrays = dict[str, np.ndarray]


def block_arrays(rule: Rule, structure: Structure, first: int, stop: int) -> Arrays:
    setup, plan, nodes = rule.setup, structure.plan, rule.nodes(first, stop)
    offsets = rule.task_offsets[first : stop + 1]
    units, tasks, who = stop - first, int(offsets[-1] - offsets[0]), rule.respondents[first:stop]
    arrays = _draws("outer", nodes, units) | {
        "units": _integers(units, 1),
        "columns": np.array([column[who] for column in setup.columns.values()]).reshape(-1, units),
    }
    arrays["first_position"] = offsets_of(
        arrays["outer.count"] if structure.has_outer_draws else _integers(1, units)
    )

    parents = offsets
    if structure.has_occasions:
        occasions = np.searchsorted(setup.choices.occasion_offsets, offsets)
        parents = setup.choices.occasion_offsets[occasions[0] : occasions[-1] + 1]
        arrays |= _ranges("occasion", occasions)
    arrays |= _ranges("task", parents)
    if nodes.middle is not None:
        arrays |= _draws("middle", nodes.middle, len(parents) - 1)
    if plan.inner:
        inner = nodes.inner
        arrays |= _draws("inner", Nodes(inner.draws, inner.first, inner.count), tasks)
        arrays |= {"inner.weights": inner.weights, "inner.first_weight": _integers(inner.first_weight, tasks)}

    for index, (form, outcome) in enumerate(zip(structure.forms, setup.outcomes, strict=True)):
        packed = _outcome_arrays(
            form, outcome, block_rows(rule, outcome, first, stop), structure.lanes != "draws"
        )
        arrays |= {f"{index}.{name}": array for name, array in packed.items()}
    return arrays | {"work": _work(rule, arrays, offsets)}


def block_rows(rule: Rule, outcome: BoundOutcome, first: int, stop: int) -> Rows:
    """An outcome's rows in a range of units."""
    ends = rule.task_offsets[[first, stop]]
    if outcome.level != "intra":
        ends = np.searchsorted(rule.setup.offsets(outcome.level), ends)
    return outcome.rows(*ends.tolist())


def unpacked_options(form: Form, rows: Rows, packed: Floats, *, transposed: bool) -> Floats:
    """A matrix that is laid out like "options", as (option, column)."""
    matrix = (packed.T if transposed else packed).reshape(-1, len(form.option_names))
    return matrix[(np.arange(form.options) < rows.counts[:, None]).ravel()] if form.options else matrix


def _outcome_arrays(form: Form, outcome: BoundOutcome, rows: Rows, transposed: bool) -> Arrays:
    options, offsets = outcome.by_option[rows.options], offsets_of(rows.counts)
    if form.options and form.option_names:
        if form.ragged:  # the padding copies the task's first option, so it is finite wherever that is
            places = np.arange(form.options)
            options = options[offsets[:-1, None] + np.where(places < rows.counts[:, None], places, 0)]
        options = options.reshape(len(rows.counts), -1)
    facts = np.column_stack(
        [rows.counts, np.ones(len(rows.counts)) if rows.answered is None else rows.answered]
    )
    matrices = {"rows": outcome.by_row[rows.tasks], "options": options, "facts": facts}
    arrays: Arrays = {name: np.ascontiguousarray(x.T if transposed else x) for name, x in matrices.items()}
    sizes = {"rows.length": _integers(len(facts), 1), "options.length": _integers(len(options), 1)}
    return arrays | sizes | _ranges("option", offsets)


def _ranges(name: str, offsets: Ints) -> Arrays:
    counts = np.diff(offsets)
    return {
        f"{name}.first": offsets[:-1] - offsets[0],
        f"{name}.count": counts,
        f"{name}.most": counts.max(keepdims=True),
    }


def _draws(name: str, nodes: Nodes, owners: int) -> Arrays:
    counts = _integers(nodes.count, owners)
    return {
        name: np.ascontiguousarray(nodes.draws),
        f"{name}.length": _integers(nodes.draws.shape[1], 1),
        f"{name}.first": _integers(nodes.first, owners),
        f"{name}.count": counts,
        f"{name}.most": counts.max(keepdims=True),
    }


def _integers(values: Ints | int, count: int) -> Ints:
    return np.full(count, values, dtype=np.int64)


def _work(rule: Rule, arrays: Arrays, offsets: Ints) -> Floats:
    """Each unit's cost in logit terms, for sharing units among threads. Five inner draws cost about as much as one."""
    by_task = rule.setup.task_work[offsets[0] : offsets[-1]] * (1 + arrays.get("inner.count", 0) / 5)
    draws = np.maximum(arrays["outer.count"] * arrays.get("middle.most", 1), 4)
    return np.asarray((np.add.reduceat(by_task, offsets[:-1] - offsets[0]) + 2) * draws)
