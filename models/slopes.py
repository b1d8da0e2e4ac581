"""Functions of the coefficients at each draw, with their derivatives by the parameters, from one graph."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats
from choicezoo.data.expressions.operations import NUMPY
from choicezoo.data.expressions.tree import Expression, Scope, names
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.specification.space import Space
from choicezoo.models.tensors import TENSOR


class TermSlopes:
    """Each of `terms` as a function of the raw parameters and of a consumer's draws and columns.

    A link is a term and one of the `wanted` parameters that it depends on. Most pairs are not linked.
    """

    def __init__(self, space: Space, terms: Sequence[Expression], wanted: Sequence[str] = ()) -> None:
        self.names, self.terms = space.names, tuple(terms)
        self.definitions = space.model.tastes.definitions()
        self.needs = [self._inputs(term) for term in terms]
        self.links = tuple(
            (index, name) for index, needs in enumerate(self.needs) for name in wanted if f"@{name}" in needs
        )
        self.link_term = np.array([index for index, _ in self.links], dtype=np.int64)
        # (link, wanted parameter), to add up the links of each parameter.
        self.incidence = np.zeros((len(self.links), len(wanted)))
        self.incidence[range(len(self.links)), [wanted.index(name) for _, name in self.links]] = 1
        self._function: Callable[..., list[Floats]] | None = None

    def values(self, raw: Floats, given: Mapping[str, Floats], shape: tuple[int, int]) -> Floats:
        """The terms as (group, term, draw). `given` are (group, draw), and `raw` may be (parameter, group, 1)."""
        scope = Scope(self._known(raw, given), self.definitions, NUMPY)
        out = np.empty((shape[0], len(self.terms), shape[1]))
        with np.errstate(all="ignore"):
            for index, term in enumerate(self.terms):
                out[:, index] = scope.evaluate(term)
        return out

    def slopes(self, raw: Floats, given: Mapping[str, Floats], shape: tuple[int, int]) -> Floats:
        """The derivatives as (group, link, draw)."""
        out = np.empty((shape[0], len(self.links), shape[1]))
        if self.links:
            inputs, known = tuple(sorted(set[str]().union(*self.needs))), self._known(raw, given)
            self._function = self._function or _graph(
                inputs, tuple(self.definitions.items()), self.terms, self.links
            )
            arrays = (np.full(shape, known[name], dtype=float).ravel() for name in inputs)
            for index, slope in enumerate(self._function(*arrays)):
                out[:, index] = slope.reshape(shape)
        return out

    def _known(self, raw: Floats, given: Mapping[str, Floats]) -> dict[str, Floats]:
        return {f"@{name}": value for name, value in zip(self.names, raw, strict=True)} | dict(given)

    def _inputs(self, expression: Expression) -> set[str]:
        parts = (
            self._inputs(self.definitions[n]) if n in self.definitions else {n} for n in names(expression)
        )
        return set[str]().union(*parts)


@lru_cache(maxsize=64)
def _graph(
    inputs: tuple[str, ...],
    definitions: tuple[tuple[str, Expression], ...],
    terms: tuple[Expression, ...],
    links: tuple[tuple[int, str], ...],
) -> Callable[..., list[Floats]]:
    # Each draw has its own copy of the parameters, so that the gradient of a sum is each draw's derivative.
    tensors = {name: pt.dvector(name) for name in inputs}
    scope, outputs = Scope(tensors, dict(definitions), TENSOR), []
    for index, term in enumerate(terms):
        if by := [tensors[f"@{name}"] for linked, name in links if linked == index]:
            value = scope.evaluate(term)
            outputs += pytensor.grad(None, by, known_grads={value: pt.ones_like(value)})
    return compiled(list(tensors.values()), outputs)
