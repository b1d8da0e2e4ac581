"""The default fit of each mixed example against its reference, at worst over 5 seeds. The peer is the limit."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from cases import example, reference, worst_error
from harness import Ratio, timed

import choicezoo as cz


def measure() -> Iterator[Ratio]:
    for name in ("electricity", "swissmetro_panel", "swiss_route_inter_intra", "swiss_route_wtp"):
        parameters, log_likelihood = reference(name)
        seconds, results = zip(
            *(
                timed(partial(cz.fit, *example(name), seed=seed, progress=False), 1, warm=False)
                for seed in range(5)
            ),
            strict=True,
        )
        kinds = ["std_err", "robust_std_err"]
        errors = max(
            (result.summary()[kinds] / parameters[kinds] - 1).abs().max(axis=None, skipna=False)
            for result in results
        )
        yield Ratio(
            f"{name}, estimates",
            max(worst_error(r.estimates, name) for r in results),
            0.15,
            "standard errors",
            1,
        )
        yield Ratio(f"{name}, standard errors", 100 * errors, 10, "%", 1)
        yield Ratio(
            f"{name}, log-likelihood",
            max(abs(r.log_likelihood - log_likelihood) for r in results),
            0.5,
            "",
            1,
        )
        draws = np.median([result.settings["mean_draws"] for result in results])
        print(f"{name}: median {np.median(seconds):.2f} s, {draws:.0f} draws")
