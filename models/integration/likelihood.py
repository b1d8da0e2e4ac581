"""Evaluating the likelihood of a model, a table and a rule, in blocks of units."""

import threading
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, blocks, offsets_of, owners
from choicezoo.data.errors import InputError
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.compiler.threads import each
from choicezoo.models.integration.graph import Arrays, arrays_of, graph_of
from choicezoo.models.integration.rule import Rule
from choicezoo.models.integration.structure import Structure, structure_of
from choicezoo.models.kernels.links import HERMITE_NODES, PROBIT
from choicezoo.models.kernels.workspace import FIRST_TASK, STOP_TASK

type Block = tuple[int, int]
type _Signature = tuple[tuple[str, str, tuple[int | None, ...]], ...]

# In numbers of 8 bytes. Blocks past a rule's `cache_size` have their draws made again at each evaluation.
BLOCK_SIZE = 2**20
MAX_UNIT_SIZE = 2**28
# A graph holds about this many arrays of each size that it works on.
_COPIES = 16


class Likelihood:
    """Call it with raw parameters for each unit's log-likelihood and its score, as (unit, parameter)."""

    def __init__(self, rule: Rule, plain: bool = False) -> None:
        self.rule, self.setup = rule, rule.setup
        self.structure = structure_of(rule.setup, rule.plan, plain)
        sizes = self._sizes()
        if sizes.max() > MAX_UNIT_SIZE:
            raise InputError(
                f"one respondent's draws would take {sizes.max() * 8e-9:,.1f} GB, above the limit of "
                f"{MAX_UNIT_SIZE * 8e-9:.1f} GB. Use fewer draws."
            )
        self.blocks = blocks(sizes, BLOCK_SIZE)
        self._cache: dict[Block, Arrays] = {}
        self._latest: dict[int, tuple[Block, Arrays]] = {}  # by thread
        self._functions: dict[bool, Callable[..., list[Floats]]] = {}
        self._visits: Counter[Block] = Counter()
        self._cached_units = np.searchsorted(np.cumsum(sizes), rule.cache_size, side="right")

    def __call__(self, raw: Floats) -> tuple[Floats, Floats]:
        values, scores = zip(*self.map(Likelihood.evaluate, raw), strict=True)
        return np.concatenate(values), np.concatenate(scores)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_cache": {}, "_latest": {}, "_functions": {}}

    def map[T](self, job: Callable[..., T], *arguments: object) -> list[T]:
        """`job(likelihood, block, *arguments)` for each block. On a cluster, it runs where the block is."""
        found = each(lambda block: job(self, block, *arguments), self.blocks)
        self._latest.clear()
        return found

    def evaluate(self, block: Block, raw: Floats) -> tuple[Floats, Floats]:
        self.arrays(block)
        self._visits[block] += 1
        if self._visits[block] == 3:
            self.fold(block, raw)
        values, *scores = self._run(block, raw, per_draw=False)
        return values, np.column_stack(scores)

    def per_draw(self, block: Block, raw: Floats) -> Floats:
        """The log of share times weight times likelihood, as (class, outer draw of each unit)."""
        outputs, classes = self._run(block, raw, per_draw=True), len(self.structure.aliases)
        if classes == 1:
            return outputs[0][None]
        counts = np.broadcast_to(self.rule.counts()[0], len(self.rule.respondents))[slice(*block)]
        return np.array(outputs[:classes]) + np.array(outputs[classes:])[:, owners(offsets_of(counts))]

    def outer_draws(self, block: Block) -> Floats:
        """The draws that `per_draw` is for, as (dimension, position), unless units share theirs."""
        arrays = self.arrays(block)
        if "copy_draws" in arrays or "draws" in arrays:
            return arrays["copy_draws" if "copy_draws" in arrays else "draws"]
        return np.ascontiguousarray(
            arrays["outer"].reshape(len(arrays["outer"]), arrays["outer_weights"].size)[
                :, arrays["real_draws"]
            ]
        )

    def arrays(self, block: Block) -> Arrays:
        """The graph's data for a range of units."""
        if block[1] <= self._cached_units:
            if block not in self._cache:
                self._cache[block] = arrays_of(self.rule, self.structure, *block)
            return self._cache[block]
        thread = threading.get_ident()
        if self._latest.get(thread, (None,))[0] != block:
            self._latest[thread] = (block, arrays_of(self.rule, self.structure, *block))
            self._visits[block] = 0
        return self._latest[thread][1]

    def fold(self, block: Block, raw: Floats) -> None:
        """Move the probability of the choices into the weights, if no parameter changes it. No task is left."""
        if not self.structure.density_only:
            return
        arrays = self.arrays(block)
        whole = self._run(block, raw, per_draw=True)[0]
        arrays["units"][:, STOP_TASK] = arrays["units"][:, FIRST_TASK]
        arrays["draws"][-1] += whole - self._run(block, raw, per_draw=True)[0]

    def _run(self, block: Block, raw: Floats, per_draw: bool) -> list[Floats]:
        arrays = self.arrays(block)
        if per_draw not in self._functions:
            self._functions[per_draw] = _function(self.structure, signature(self.structure, arrays), per_draw)
        copies = np.repeat(np.asarray(raw, dtype=float)[:, None], block[1] - block[0], axis=1)
        return self._functions[per_draw](*copies, *arrays.values())

    def _sizes(self) -> Floats:
        """About how many numbers each unit needs."""
        rule, plan, (outer, middle, inner) = self.rule, self.rule.plan, self.rule.counts()
        offsets, options = rule.task_offsets, np.diff(self.setup.choices.option_offsets)
        if self.structure.program is None:
            nodes = len(HERMITE_NODES) if self.structure.link == PROBIT and not plan.exact else 1
            widest = (
                _COPIES * nodes * options.max() * np.max(np.maximum(inner, 1)) * np.max(np.maximum(middle, 1))
            )
            return np.asarray(np.diff(offsets) * float(widest) * outer * len(self.structure.aliases))
        inner_size = np.add.reduceat(
            np.broadcast_to(inner * float(len(plan.inner)), options.shape), offsets[:-1]
        )
        size = (
            len(self.structure.parameters) * 4
            + outer * len(plan.outer)
            + inner_size * (outer if plan.fresh else 1)
        )
        if plan.middle:
            size = size + outer * _COPIES * np.add.reduceat(options, offsets[:-1])
        return np.asarray(size)


def signature(structure: Structure, arrays: Arrays) -> _Signature:
    """Each array's name, type and shape. Only the lengths that the plain graph broadcasts are fixed."""

    def shape(name: str, array: np.ndarray) -> tuple[int | None, ...]:
        shared = name == "inner_weights" or (name == "inner" and not structure.plan.fresh)
        known = array.ndim - 2 if shared and structure.program is None else -1
        return tuple(1 if axis == known else None for axis in range(array.ndim))

    return tuple((name, array.dtype.name, shape(name, array)) for name, array in arrays.items())


@lru_cache(maxsize=256)
def _function(structure: Structure, types: _Signature, per_draw: bool) -> Callable[..., list[Floats]]:
    # Each unit has its own copy of the parameters, so that the gradient of the sum is the units' scores.
    raw = {name: pt.dvector() for name in structure.parameters}
    data = {name: pt.tensor(dtype=dtype, shape=shape) for name, dtype, shape in types}
    graph, inputs = graph_of(structure, raw, data, per_draw), [*raw.values(), *data.values()]
    if per_draw:
        return compiled(inputs, [*graph.per_draw, *graph.log_shares])
    scores = pytensor.grad(graph.values.sum(), list(raw.values()), disconnected_inputs="ignore")
    return compiled(inputs, [graph.values, *scores])


def compilations() -> int:
    """How many likelihood graphs this process has compiled."""
    return _function.cache_info().misses
