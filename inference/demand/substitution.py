"""How shares answer a change in one column of the products."""

import numpy as np

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError, suggestion
from choicezoo.data.expressions.tree import Call, Expression, Name, names
from choicezoo.data.tables.table import Table
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator

_SMOOTH = {"add", "mul", "div", "pow", "neg", "exp", "log", "sqrt", "abs", "min", "max"}
_STEP = 1e-5


def has_derivative(markets: Markets, column: str) -> bool:
    """Whether the model uses the column as a quantity, and never compares it."""

    def smooth(part: Expression) -> bool:
        if not isinstance(part, Call) or column not in names(part):
            return True
        return part.function in _SMOOTH and all(map(smooth, part.arguments))

    return all(smooth(part) for terms in markets.terms.values() for part in terms.values())


class Substitution:
    def __init__(self, simulator: Simulator, column: str) -> None:
        markets, self.simulator = simulator.markets, simulator
        used = markets.used
        if column not in used:
            raise InputError(
                f'the model uses no column "{column}" of the products. {suggestion(column, used)}'
            )
        if not has_derivative(markets, column):
            raise InputError(
                f'the model compares "{column}", so shares have no derivative by it. Use predict.'
            )
        table = markets.products.table
        self.values = markets.products.values(Name(column), "utility")
        steps = _STEP * np.where(self.values == 0, np.abs(self.values).max() or 1.0, np.abs(self.values))

        def moved(sign: int) -> dict[str, Floats]:
            columns = {name: table.frame[table.header(name)] for name in used}
            columns = {name: x if table.is_text(name) else table.numbers(name) for name, x in columns.items()}
            columns[column] = table.numbers(column).copy()
            columns[column][markets.products.rows] += sign * steps
            frame = table.frame[[]].assign(**columns)
            return markets.with_table(Table(frame, table.source)).data

        above, below = moved(1), moved(-1)
        self._changes = {key: (above[key] - below[key]) / (2 * steps[:, None]) for key in above}

    def derivatives(self, raw: Floats, xi: Floats) -> list[Floats]:
        """For each market, the derivatives as (share, product whose column changes)."""
        simulator, found = self.simulator, dict[int, Floats]()

        def run(at: int) -> None:
            block, shares = simulator.blocks[at], simulator.block(at, raw)
            responses = shares.responses(shares.centre + xi[block.products])[1]
            parts = [
                r.by_products(simulator.index(key, at, raw, self._changes[key]))
                for key, r in responses.items()
            ]
            found.update(zip(block.markets.tolist(), np.sum(parts, axis=0), strict=True))

        simulator.each_block(run)
        return [found[market] for market in range(len(found))]

    def mean_own_elasticity(self, raw: Floats, xi: Floats) -> float:
        own = np.concatenate([matrix.diagonal() for matrix in self.derivatives(raw, xi)])
        return float(np.mean(own * self.values / self.simulator.markets.products.shares))
