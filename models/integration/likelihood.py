"""Evaluating the likelihood of a model, a table and a rule, in blocks of units."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from choicezoo.data.arrays import Floats, blocks
from choicezoo.data.errors import InputError
from choicezoo.models.compiler.kernel import BUILDING
from choicezoo.models.compiler.threads import each, thread_count
from choicezoo.models.integration.block_arrays import Arrays, block_arrays
from choicezoo.models.integration.integrand import Integrand, Structure, integrand_of
from choicezoo.models.integration.kernels import IntegralKernels, kernels_of
from choicezoo.models.integration.nested_integral import NestedIntegral
from choicezoo.models.integration.rule import Plan, Rule
from choicezoo.models.specification.binding import Setup

type Block = tuple[int, int]
type Job = Callable[[Likelihood, Block, Floats], tuple[Floats, Floats]]

# In numbers of 8 bytes. Blocks past a rule's `cache_size` have their draws made again at each evaluation.
BLOCK_SIZE = 2**20
MAX_UNIT_SIZE = 2**28
_BLOCKS_AT_ONCE = 16  # for each thread
_FOLD_AFTER = 3  # evaluations of one block


@dataclass(frozen=True, eq=False)
class _Graph:
    structure: Structure

    @cached_property
    def integrand(self) -> Integrand:
        return integrand_of(self.structure)


# A search makes a likelihood for each new set of draws, and comparing their structures takes as long as a small pass.
_GRAPHS: WeakKeyDictionary[Setup, dict[tuple[Plan, str], _Graph]] = WeakKeyDictionary()


def _graph_of(rule: Rule) -> _Graph:
    known, key = _GRAPHS.setdefault(rule.setup, {}), (rule.plan, rule.unit)
    if key not in known:
        known[key] = _Graph(Structure.of(rule))
    return known[key]


class Likelihood:
    """Call it with raw parameters for each unit's log-likelihood and its score, as (unit, parameter).

    Without `compile_graph`, it runs through PyTensor's own operations.
    """

    def __init__(self, rule: Rule, compile_graph: bool = True) -> None:
        self.rule, self.setup, self._compile_graph = rule, rule.setup, compile_graph
        self.structure = _graph_of(rule).structure
        sizes = self._sizes()
        if sizes.max() > MAX_UNIT_SIZE:
            raise InputError(
                f"one respondent's draws would take {sizes.max() * 8e-9:,.1f} GB, above the limit of "
                f"{MAX_UNIT_SIZE * 8e-9:.1f} GB. Use fewer draws."
            )
        self.blocks = blocks(sizes, BLOCK_SIZE)
        self._cache: dict[Block, NestedIntegral] = {}
        self._latest: dict[int, tuple[Block, NestedIntegral]] = {}  # by thread
        self._visits: Counter[Block] = Counter()
        self._cached_units = np.searchsorted(np.cumsum(sizes), rule.cache_size, side="right")

    def __call__(self, raw: Floats, job: Job | None = None) -> tuple[Floats, Floats]:
        """`job` takes the place of `evaluate`."""
        values, scores = zip(*self.map(job or Likelihood.evaluate, raw), strict=True)
        return np.concatenate(values), np.concatenate(scores)

    def __getstate__(self) -> dict[str, object]:
        state: dict[str, object] = vars(self) | {"_cache": {}, "_latest": {}}
        return {name: value for name, value in state.items() if name != "kernels"}

    @cached_property
    def kernels(self) -> IntegralKernels:
        with BUILDING:
            return kernels_of(_graph_of(self.rule).integrand, self._compile_graph)

    def map[T](self, job: Callable[..., T], *arguments: object) -> list[T]:
        """`job(likelihood, block, *arguments)` for each block. On a cluster, it runs where the block is."""
        return list(self.stream(job, *arguments))

    def stream[T](self, job: Callable[..., T], *arguments: object) -> Iterator[T]:
        """As `map`, a few blocks at a time, for a caller that need not keep them all."""
        step = _BLOCKS_AT_ONCE * thread_count()
        for first in range(0, len(self.blocks), step):
            some = self.blocks[first : first + step]
            yield from each(lambda block: job(self, block, *arguments), some, self.rule.blocks_for_a_thread)
        self._latest.clear()

    def evaluate(self, block: Block, raw: Floats) -> tuple[Floats, Floats]:
        op = self.op(block)
        self._visits[block] += 1
        if self._visits[block] == _FOLD_AFTER:
            self.fold(block, raw)
        values, scores = op.evaluate(raw)
        return values, scores.T

    def per_draw(self, block: Block, raw: Floats) -> Floats:
        """The log of share times weight times likelihood, as (class, outer draw of each unit)."""
        return self.kernels.each_draw(self.op(block).with_inputs(raw))

    def outer_draws(self, block: Block) -> Floats:
        """The draws that `per_draw` is for, as (dimension, position), unless units share theirs."""
        return self.op(block).arrays["outer"]

    def op(self, block: Block) -> NestedIntegral:
        """The Op for a range of units, which holds their data and draws."""
        if block[1] <= self._cached_units:
            if block not in self._cache:
                self._cache[block] = NestedIntegral(self.kernels, self._arrays(block))
            return self._cache[block]
        thread = threading.get_ident()
        if self._latest.get(thread, (None,))[0] != block:
            self._latest[thread] = block, NestedIntegral(self.kernels, self._arrays(block))
            self._visits[block] = 0
        return self._latest[thread][1]

    def fold(self, block: Block, raw: Floats) -> None:
        """Move the probability of the tasks into the weights, if no parameter changes it. No task is left."""
        if not self.kernels.integrand.density_only:
            return
        arrays, whole = self.op(block).arrays, self.per_draw(block, raw)[0]
        arrays["task.count"][:] = 0
        arrays["work"] = 2.0 * arrays["outer.count"]
        with np.errstate(invalid="ignore"):
            arrays["outer"][-1] += np.where(whole == -np.inf, whole, whole - self.per_draw(block, raw)[0])

    def _arrays(self, block: Block) -> Arrays:
        return block_arrays(self.rule, self.structure, *block)

    def _sizes(self) -> Floats:
        """About how many numbers each unit needs, apart from data that it shares with the table."""
        rule, plan, (outer, middle, inner) = self.rule, self.rule.plan, self.rule.counts()
        tasks = np.diff(rule.task_offsets)
        inner = np.add.reduceat(inner, rule.task_offsets[:-1]) if np.ndim(inner) else inner * tasks
        sizes = rule.working_sizes()
        if sizes is None:
            sizes = np.asarray(len(self.structure.parameters) * 4.0 + outer * len(plan.outer))
        sizes = sizes + middle * len(plan.middle) * tasks
        sizes = sizes + inner * float(len(plan.inner)) * (outer if plan.fresh else 1)
        if rule.copies_data:
            sizes = sizes + self.setup.task_work * (2 + len(self.structure.forms[0].option_names))
        return np.asarray(sizes)


def compilations() -> int:
    """How many likelihoods this process has compiled."""
    return kernels_of.cache_info().misses
