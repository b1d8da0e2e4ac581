"""Each respondent's log-likelihood given their latent tastes, as a function that the sampler's machine code calls."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from choicezoo.inference.bayes.bound_call import BoundCall
from choicezoo.inference.bayes.gibbs_state import State, places_for
from choicezoo.models.bayes.conditional import Conditional
from choicezoo.models.compiler.derivatives import gradient
from choicezoo.models.compiler.kernel import BUILDING, Kernel
from choicezoo.models.compiler.nodes import Array, Node, store
from choicezoo.models.integration.adaptive.rule import AdaptiveRule
from choicezoo.models.integration.block_arrays import Arrays
from choicezoo.models.integration.groups import GroupLoops, Groups
from choicezoo.models.integration.integrand import Integrand
from choicezoo.models.integration.likelihood import Likelihood
from choicezoo.models.integration.loops import Loops

_ROUGHER = 4  # grades of quadrature, which leave under half of the nodes in each dimension


class GivenTastes:
    """`rule` integrates the levels inside a respondent. `centred` and `active` are as in `Hierarchy`.

    Attributes
    ----------
    order
        The respondents, in the order that a state must have them in.
    has_single
        Whether there is a float32 version.
    """

    def __init__(self, rule: AdaptiveRule, centred: tuple[str, ...], active: tuple[int, ...]) -> None:
        likelihood, count = (
            Likelihood(Conditional(rule.setup, rule, centred)),
            rule.setup.choices.n_respondents,
        )
        self._op, self._structure, self._active = likelihood.op((0, count)), likelihood.structure, active
        self._groups, self._data = None, dict[bool, Arrays]()
        if not self._op.kernels.obstacle:
            self._groups = Groups.of(self._structure, self._op.arrays, quadrature=rule.quadrature is not None)
        self.order = np.arange(count) if self._groups is None else self._groups.order
        self.has_single = self._groups is not None
        self._rough: Arrays = {}
        if self._groups is not None and rule.quadrature is not None:
            grades = rule.quadrature.grades[self._groups.tasks].max(axis=1)
            inner = replace(rule.quadrature, grades=np.maximum(grades - _ROUGHER, 0)).inner(
                np.arange(len(grades))
            )
            parts = {"first": inner.first, "count": inner.count, "first_weight": inner.first_weight}
            self._rough = {f"inner.{name}": np.asarray(part) for name, part in parts.items()}

    def on(self, state: State, errors: list[BaseException], *, single: bool) -> list[BoundCall]:
        """The likelihood and its rough version. They read the state's parameters and tastes, and write its values."""
        kernels, groups, count = self._op.kernels, self._groups, len(self.order)
        raw = state.outputs[1 : 1 + len(self._structure.parameters)]
        if kernels.obstacle:
            rows = [*range(len(raw), len(raw) + len(state.latent)), *self._active]

            def uncompiled() -> None:
                state.values[:count], slopes = self._op.evaluate(raw, state.latent[:, :count])
                state.slopes[:, :count] = slopes[rows]

            return [BoundCall.in_python(uncompiled, errors)] * 2
        own = {"parameters": raw, "own": state.latent, "values": state.values, "slopes": state.slopes}
        arrays = self._arrays(single) | own
        if groups is None:
            return [
                BoundCall.compiled(kernels.kernel(_value_and_slopes, False, self._active), arrays, count)
            ] * 2
        with BUILDING:
            kernel = _group_kernel(kernels.integrand, single, not groups.counted.all(), self._active)
        return [BoundCall.compiled(kernel, x, len(groups.members)) for x in (arrays, arrays | self._rough)]

    def _arrays(self, single: bool) -> Arrays:
        """The data, which all chains share."""
        with BUILDING:
            if single not in self._data:
                arrays, places = self._op.arrays, places_for(len(self.order))
                columns = arrays["columns"][:, np.pad(self.order, (0, places - len(self.order)), mode="edge")]
                if self._groups is not None:
                    arrays = self._groups.arrays(self._structure, arrays, single=single)
                self._data[single] = arrays | {
                    "units": np.array([places]),
                    "columns": columns.copy(order="C"),
                }
            return self._data[single]


@lru_cache(maxsize=64)
def _group_kernel(integrand: Integrand, single: bool, spare: bool, active: tuple[int, ...]) -> Kernel:
    return Kernel(_value_and_slopes(GroupLoops(integrand, single=single, spare=spare), active))


def _value_and_slopes(loops: Loops, active: tuple[int, ...]) -> list[Node]:
    """The slopes are by each respondent's latent tastes, and then by the active parameters."""
    own = [node for name, node in loops.scalars.items() if name.startswith("#inter.")]
    slopes = gradient(loops.value, [*own, *(loops.targets[index] for index in active)])
    return [store(Array("values"), loops.unit, loops.value), *loops.by_unit("slopes", slopes)]
