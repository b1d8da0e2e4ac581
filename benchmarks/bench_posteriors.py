"""`sample` with no options on two real data sets. The peer is the limit."""

from collections.abc import Iterator
from functools import partial

from cases import example, worst_error
from harness import Ratio, timed

import choicezoo as cz


def measure() -> Iterator[Ratio]:
    for name in ("electricity", "swiss_route_inter_intra"):
        seconds, tree = timed(partial(cz.sample, *example(name), progress=False), 1, warm=False)
        result = cz.as_result(tree)
        print(f"{name}: {seconds:.0f} s")
        yield Ratio(f"{name}, worst R-hat", result.details["r_hat"].max(), 1.01, "", 1)
        yield Ratio(f"{name}, 400 against the least bulk ESS", 400, result.details["ess_bulk"].min(), "", 1)
        yield Ratio(f"{name}, divergences", result.statistics["divergences"], 0, "", 1)
        yield Ratio(
            f"{name}, worst distance of a mean from the reference",
            worst_error(result.estimates, name),
            1,
            "standard errors",
            1,
        )
