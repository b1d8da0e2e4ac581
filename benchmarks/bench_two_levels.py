"""The default fit of a panel with both levels, beside our own fit with R = K = 200 Halton draws."""

from collections.abc import Iterator
from functools import partial

from cases import two_levels
from harness import Ratio, timed

import choicezoo as cz


def measure() -> Iterator[Ratio]:
    process, table = two_levels()
    fit = partial(cz.fit, process.model, table, progress=False)
    (ours, default), (theirs, given) = (
        timed(fit, 7),
        timed(partial(fit, draws=200, intra_draws=200, draw_type="halton"), 3),
    )
    yield Ratio("fit", ours, theirs, "s", 10)
    bare = timed(partial(fit, draws=200, intra_draws=200, draw_type="halton", simulation_error="none"), 3)[0]
    yield Ratio("fit, with the peer's simulation error left out", ours, bare, "s")
    exact = fit(draws=1024, intra_draws=512, simulation_error="none").summary()
    errors = [
        ((result.estimates - exact["estimate"]) / exact["std_err"]).abs().max() for result in (default, given)
    ]
    yield Ratio("worst error against 1,024 x 512 Sobol draws", *errors, "standard errors", 1)
