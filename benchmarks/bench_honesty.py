"""The simulation error that a default fit reports, against the real spread of its estimates over 30 seeds.

The bias is the gap between the seeds' mean and a fit at a fifth of the tolerance. All are in standard errors.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from cases import example
from harness import Ratio

import choicezoo as cz

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
SEEDS = 30


def measure() -> Iterator[Ratio]:
    names = "electricity", "swissmetro_panel", "swiss_route_inter_intra", "swiss_route_wtp"
    cases = {name: example(name) for name in names}
    cases["GHK probit"] = EXAMPLES / "journeys_probit.toml", EXAMPLES / "journeys.csv"
    for name, given in cases.items():
        results = [cz.fit(*given, seed=seed, progress=False) for seed in range(SEEDS)]
        finer = cz.fit(*given, seed=SEEDS, tolerance=0.01, progress=False).summary()
        gaps = pd.DataFrame([(x.estimates - finer["estimate"]) / finer["std_err"] for x in results])
        reported = pd.DataFrame([x.simulation_err / finer["std_err"] for x in results])
        sizes = [float(np.sqrt((x**2).mean())) for x in (gaps.std(), (reported**2).mean() ** 0.5)]
        print(f"{name}: a spread of {sizes[0]:.2g}, and {sizes[1]:.2g} reported")
        yield Ratio(f"{name}, the factor between them", max(sizes) / min(sizes), 1.5, "", 1)
        yield Ratio(f"{name}, the largest bias", gaps.mean().abs().max(), 0.05, "standard errors", 1)
