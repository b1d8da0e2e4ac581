"""The products' data as a function of one column, such as the price."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from choicezoo.data.arrays import Floats, Ints
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.terms import lift_data, separate
from choicezoo.data.expressions.tree import ONE, Call, Expression, Name, interpret, names, substitute
from choicezoo.models.compiler.numpy_calls import compiled
from choicezoo.models.demand.setup import Markets
from choicezoo.models.tensors import TENSOR

_STEPWISE = {"eq", "ne", "lt", "le", "gt", "ge", "not", "and", "or", "mod", "floordiv", "sign"}
_COLUMN = "%column"


class Column:
    """A column that the model uses as a quantity. `values` are those of the products.

    `linear` says whether every index is a linear function of it.
    """

    def __init__(self, markets: Markets, name: str, where: str = "") -> None:
        self.markets, products, table = markets, markets.products, markets.products.table
        if not (spellings := spellings_of(markets, name)):
            hint = suggestion(name, markets.used)
            raise InputError(f'{where}the model uses no column "{name}" of the products. {hint}')
        if not has_derivative(markets, name):
            raise InputError(
                f'{where}the model compares "{name}", so shares have no derivative by it. Use predict.'
            )
        self.values = products.values(Name(table.header(name)), "utility")
        renamed, others = dict.fromkeys(spellings, Name(_COLUMN)), dict[Expression, Name]()
        # For each index, the parts that hold the column, by place, with all else in them evaluated once.
        self._parts = {
            key: {
                place: lift_data(substitute(part, renamed), [_COLUMN], others)
                for place, part in enumerate(index.parts)
                if spellings.intersection(names(part))
            }
            for key, index in markets.indices.items()
        }
        self._others = [products.values(part, "utility") for part in others]
        self.linear = all(
            place < markets.indices[key].terms and _is_linear(part)
            for key, parts in self._parts.items()
            for place, part in parts.items()
        )

    def data(self, products: Ints, values: Floats | None, order: int) -> dict[str, list[Floats]]:
        """Each index's parts and their derivatives up to `order`, as (market, product, part).

        `products` and the column's `values` are (market, product). Without values, they are the table's.
        """
        values = self.values[products] if values is None else values
        inputs, found = [values, *(other[products] for other in self._others)], {}
        for key, parts in self._parts.items():
            level = self.markets.data[key][products]
            found[key] = [level, *(np.zeros_like(level) for _ in range(order))]
            for place, part in parts.items():
                for array, x in zip(found[key], _series(part, len(inputs) - 1, order)(*inputs), strict=True):
                    array[:, :, place] = x
        return found


def has_derivative(markets: Markets, column: str) -> bool:
    """Whether the model uses the column as a quantity, and never compares it."""
    spellings = spellings_of(markets, column)

    def smooth(part: Expression, moving: set[str]) -> bool:
        if not isinstance(part, Call) or moving.isdisjoint(names(part)):
            return True
        return part.function not in _STEPWISE and all(smooth(x, moving) for x in part.arguments)

    for index in markets.indices.values():
        inner = {
            f"&{at}" for at, part in enumerate(index.parts[index.terms :]) if spellings & set(names(part))
        }
        if not all(smooth(part, spellings) for part in index.parts) or not smooth(index.rest or ONE, inner):
            return False
    return True


def spellings_of(markets: Markets, column: str) -> set[str]:
    """The names by which the model uses a column. They may differ from its header in case or spacing."""
    table = markets.products.table
    if not isinstance(column, str) or not table.has(column):
        return set()
    return {name for name in markets.used if table.header(name) == table.header(column)}


def _is_linear(part: Expression) -> bool:
    terms = separate(part, [_COLUMN])
    return terms is not None and set(terms) <= {ONE, Name(_COLUMN)}


@lru_cache(maxsize=256)
def _series(part: Expression, others: int, order: int) -> Callable[..., list[Floats]]:
    """A function of the column and of the `others` that gives the part and its derivatives."""
    inputs = {name: pt.dmatrix() for name in (_COLUMN, *(f"&{place}" for place in range(others)))}
    outputs = [interpret(part, inputs, TENSOR)]
    options = {"disconnected_inputs": "ignore", "return_disconnected": "zero"}
    for _ in range(order):
        each = {outputs[-1]: pt.ones_like(outputs[-1])}
        outputs.append(pytensor.grad(None, inputs[_COLUMN], known_grads=each, **options))
    return compiled(list(inputs.values()), outputs)
