"""An index for each product and consumer, with its derivatives by a column and by the parameters.

Shares, elasticities, markups and micro moments all take their utilities from here. Arrays are (market,
product, consumer) unless stated.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.expressions.tree import Expression, interpret, names
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.demand.index import Index
from choicezoo.models.demand.sums import Slopes
from choicezoo.models.slopes import TermSlopes
from choicezoo.models.specification.space import Space
from choicezoo.models.tensors import TENSOR, Tensor


class IndexFunction:
    """An index as a function of its tastes, (market, taste, consumer), and of its `data`.

    `data` lists the parts as (market, product, part) and then, to any order, their derivatives by one
    column. What is computed is the index's derivative of that order. Where the index is not defined, as
    the log of a negative income, it is minus infinity and its derivatives are 0: she cannot buy the product.
    """

    def __init__(self, index: Index, space: Space, wanted: Sequence[str] = ()) -> None:
        self.index, self.tastes = index, TermSlopes(space, index.tastes, wanted)

    def values(self, tastes: Floats, data: Sequence[Floats]) -> Floats:
        terms = self.index.terms
        values = data[-1][:, :, :terms] @ tastes[:, :terms]
        if self.index.rest is not None:
            level, derivative = self._rest(tastes, data, ())
            values += np.where(level > -np.inf, derivative, -np.inf if len(data) == 1 else 0.0)
        return values

    def slopes(self, tastes: Floats, taste_slopes: Floats, data: Sequence[Floats]) -> Slopes:
        """The slopes of `values`, given those of the tastes as (market, link, consumer)."""
        taste_of, incidence = self.tastes.link_term, self.tastes.incidence
        if self.index.rest is None:
            return Slopes(data[-1][:, :, taste_of], taste_slopes, incidence)
        plain, dense = taste_of < self.index.terms, dict[int, Floats]()
        moved = tuple(np.unique(taste_of[~plain]).tolist())
        level, _, *by_tastes = self._rest(tastes, data, moved)
        by_taste = {at: np.where(level > -np.inf, x, 0.0) for at, x in zip(moved, by_tastes, strict=True)}
        for link in np.flatnonzero(~plain):
            parameter = int(incidence[link].argmax())
            dense[parameter] = (
                dense.get(parameter, 0.0) + by_taste[taste_of[link]] * taste_slopes[:, link, None]
            )
        return Slopes(data[-1][:, :, taste_of[plain]], taste_slopes[:, plain], incidence[plain], dense)

    def _rest(self, tastes: Floats, data: Sequence[Floats], by_tastes: tuple[int, ...]) -> list[Floats]:
        """The rest, its derivative of the order of `data`, and the slopes of that by some of the tastes."""
        terms, shape = self.index.terms, (*data[0].shape[:2], tastes.shape[2])
        # A part that the column does not move stays out of the derivative, where it could give 0 * infinity.
        moving: Ints = np.flatnonzero(sum(np.abs(x[:, :, terms:]).max(axis=(0, 1)) for x in data[1:]))
        arrays = [tastes[:, place, None] for place in range(terms, tastes.shape[1])]
        arrays += [data[0][:, :, place, None] for place in range(terms, data[0].shape[2])]
        arrays += [x[:, :, terms + place, None] for x in data[1:] for place in moving]
        function = _rest_function(self.index, len(data) - 1, tuple(moving.tolist()), by_tastes)
        return function(*(np.broadcast_to(array, shape) for array in [*arrays, np.zeros(())]))


def derivative(value: Tensor, by: Tensor) -> Tensor:
    """The derivative of each element of `value` by the same element of `by`."""
    options = {"disconnected_inputs": "ignore", "return_disconnected": "zero"}
    return pytensor.grad(None, by, known_grads={value: pt.ones_like(value)}, **options)


@lru_cache(maxsize=64)
def _rest_function(
    index: Index, order: int, moving: tuple[int, ...], by_tastes: tuple[int, ...]
) -> Callable[..., list[Floats]]:
    """The graph behind `IndexFunction._rest`. Each moving part is its Taylor series in a step of the column."""
    rest: Expression = index.rest or index.tastes[0]
    tastes = {names(taste)[0]: pt.dtensor3() for taste in index.tastes[index.terms :]}
    parts = {f"&{place}": pt.dtensor3() for place in range(len(index.parts) - index.terms)}
    step, series, inputs = pt.dtensor3(), dict(parts), [*tastes.values(), *parts.values()]
    for power in (step, step * step / 2)[:order]:
        for place in moving:
            inputs.append(pt.dtensor3())
            series[f"&{place}"] = series[f"&{place}"] + inputs[-1] * power
    level = value = interpret(rest, tastes | series, TENSOR)
    for _ in range(order):
        value = derivative(value, step)
    slopes = [derivative(value, inputs[place - index.terms]) for place in by_tastes]
    return compiled([*inputs, step], [level, value, *slopes])
