"""The likelihood of a model, a table and a rule: its graph, and its evaluation in blocks of units."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, blocks
from choicezoo.data.errors import InputError
from choicezoo.models.graphs import Tensor, compiled
from choicezoo.models.kernels.links import HERMITE_NODES, PROBIT
from choicezoo.models.likelihood.fused import fused_arrays, fused_graph
from choicezoo.models.likelihood.plain import plain_arrays, plain_graph
from choicezoo.models.likelihood.rule import Rule
from choicezoo.models.likelihood.structure import Structure, structure_of

type Arrays = dict[str, np.ndarray]
type _Signature = tuple[tuple[str, str, tuple[int | None, ...]], ...]

# In numbers of 8 bytes. Blocks past a rule's `cache_size` have their draws made again at each evaluation.
BLOCK_SIZE = 2**23
MAX_UNIT_SIZE = 2**28
# The plain graph holds about this many arrays with a value for each option and draw.
_PLAIN_COPIES = 16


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
        self._cache: dict[int, Arrays] = {}
        self._functions: dict[bool, Callable[..., list[Floats]]] = {}
        self._room = rule.cache_size

    def __call__(self, raw: Floats) -> tuple[Floats, Floats]:
        parts = [(values, np.column_stack(scores)) for values, *scores in self._evaluate(raw, per_draw=False)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def per_draw(self, raw: Floats) -> Iterator[tuple[int, int, Floats]]:
        """For each block of units, the log of each outer draw's weight times its likelihood."""
        for (first, stop), (values,) in zip(self.blocks, self._evaluate(raw, per_draw=True), strict=True):
            yield first, stop, values

    def arrays(self, first: int, stop: int) -> Arrays:
        """The data of `log_likelihood` for a range of units."""
        if first in self._cache and (first, stop) in self.blocks:
            return self._cache[first]
        build = fused_arrays if self.structure.program else plain_arrays
        offsets, respondents = self.rule.task_offsets, self.rule.respondents[first:stop]
        nodes = self.rule.nodes(first, stop)
        arrays = build(self.setup, self.structure, nodes, offsets[first:stop], offsets[first + 1 : stop + 1])
        arrays |= {name: column[respondents] for name, column in self.setup.columns.items()}
        size = sum(array.size for name, array in arrays.items() if name != "x")
        if size <= self._room and (first, stop) in self.blocks:
            self._cache[first], self._room = arrays, self._room - size
        return arrays

    def _evaluate(self, raw: Floats, per_draw: bool) -> Iterator[list[Floats]]:
        for first, stop in self.blocks:
            arrays = self.arrays(first, stop)
            if per_draw not in self._functions:
                self._functions[per_draw] = _function(
                    self.structure, _signature(self.structure, arrays), per_draw
                )
            yield self._functions[per_draw](
                *np.repeat(np.asarray(raw, dtype=float)[:, None], stop - first, axis=1), *arrays.values()
            )

    def _sizes(self) -> Floats:
        """About how many numbers each unit needs."""
        rule, plan, (outer, inner) = self.rule, self.rule.plan, self.rule.counts()
        offsets, options = rule.task_offsets, np.diff(self.setup.choices.option_offsets)
        if self.structure.program is None:
            nodes = len(HERMITE_NODES) if self.structure.link == PROBIT else 1
            widest = _PLAIN_COPIES * nodes * options.max() * np.max(np.maximum(inner, 1))
            return np.asarray(np.diff(offsets) * float(widest) * outer)
        inner_size = np.add.reduceat(
            np.broadcast_to(inner * float(len(plan.inner)), options.shape), offsets[:-1]
        )
        own = len(self.structure.parameters) * 4 + outer * len(plan.outer)
        return np.asarray(own + inner_size * (outer if plan.fresh else 1))


def log_likelihood(
    structure: Structure, raw: Mapping[str, Tensor], data: Mapping[str, Tensor], per_draw: bool = False
) -> Tensor:
    """The graph of each unit's log-likelihood. Each raw parameter is a scalar or (unit,)."""
    values = {f"@{name}": value for name, value in raw.items()} | {
        name: data[name] for name in structure.columns
    }
    return (fused_graph if structure.program else plain_graph)(structure, values, data, per_draw)[per_draw]


def _signature(structure: Structure, arrays: Arrays) -> _Signature:
    def shape(name: str, array: np.ndarray) -> tuple[int | None, ...]:
        shared = name == "inner_weights" or (name == "inner" and not structure.plan.fresh)
        known = array.ndim - 2 if shared and structure.program is None else -1
        return tuple(1 if axis == known else None for axis in range(array.ndim))

    return tuple((name, array.dtype.name, shape(name, array)) for name, array in arrays.items())


@lru_cache(maxsize=256)
def _function(structure: Structure, signature: _Signature, per_draw: bool) -> Callable[..., list[Floats]]:
    # Each unit has its own copy of the parameters, so that the gradient of the sum is the units' scores.
    raw = {name: pt.dvector() for name in structure.parameters}
    data = {name: pt.tensor(dtype=dtype, shape=shape) for name, dtype, shape in signature}
    values = log_likelihood(structure, raw, data, per_draw)
    scores = [] if per_draw else pytensor.grad(values.sum(), list(raw.values()), disconnected_inputs="ignore")
    return compiled([*raw.values(), *data.values()], [values, *scores])


def compilations() -> int:
    """How many likelihood graphs this process has compiled."""
    return _function.cache_info().misses
