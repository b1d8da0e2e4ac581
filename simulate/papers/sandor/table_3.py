"""Sandor's Table 3 again, with enough replications to compare the net with the larger pseudo-random sample.

The importance weights have heavy tails, so the paper's 100 replications leave an RMSE uncertain by a third.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from choicezoo.data.arrays import Floats
from choicezoo.inference.results.figures import panels
from choicezoo.models.demand.consumers import Sampling
from choicezoo.models.demand.setup import Markets
from choicezoo.models.demand.simulator import Simulator, reference_of
from choicezoo.models.integration.points.base import PseudoRandom
from choicezoo.models.integration.points.nets import Net
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.papers.sandor import processes
from choicezoo.simulate.papers.sandor.tables import saving
from choicezoo.simulate.studies.study import Cell, Row, Study, grid

_SAMPLES = {"Net": (Net(32), 1024), "MCr": (PseudoRandom(), 2048)}
_MEASURES: dict[str, Callable[..., Floats]] = {"RMSE": np.nanmean, "median absolute error": np.nanmedian}
_RESAMPLES = 400


@dataclass(frozen=True)
class _Compute:
    batch_size: int  # the replications in one cell
    share_draws: int = 10_000  # the paper's pseudo-random draws behind the observed shares

    def __call__(self, cell: Cell) -> list[Row]:
        """The data sets are those of the whole study. Unlike there, no two of them share a sample's seed."""
        model, products = processes.market("3", cell.seed("market", "data_set"))
        seed = cell.seed("shares", "data_set")
        shares = model.shares(products, xi="xi", draws=self.share_draws, draw_type="random", seed=seed)
        markets = Markets.of(model, products.assign(share=shares))
        raw, truth = markets.space.from_reported(model.start), float(np.mean(products["xi"] ** 2))
        reference, rows = reference_of(model, markets.space, raw), list[Row]()
        first = cell["batch"] * self.batch_size
        for name, (points, size) in _SAMPLES.items():
            for replication in range(first, first + self.batch_size):
                sampling = Sampling(size, points, cell.seed(f"{name} {replication}", "data_set"))
                inversion = Simulator(markets, sampling, reference).invert(raw)
                value = np.nan if inversion.failed else np.mean(inversion.xi**2)
                rows.append({"sample": name, "replication": replication, "value": value, "truth": truth})
        return rows


def study(quick: bool) -> Study:
    data_sets, batches, compute = (2, 2, _Compute(10)) if quick else (33, 6, _Compute(250))
    return Study(
        "sandor-table-3", vars(compute), grid(data_set=range(data_sets), batch=range(batches)), compute
    )


def appendix(results: pd.DataFrame, quick: bool) -> Appendix:
    out = Appendix("Sandor's Table 3, with many replications" + (" on a small grid" if quick else ""))
    good = results[results["error"] == ""]
    squares = good.assign(square=(good["value"] - good["truth"]) ** 2)
    cube = squares.set_index(["sample", "data_set", "replication"])["square"].to_xarray()
    net, larger = (cube.sel(sample=name).to_numpy() for name in _SAMPLES)
    out.text(
        f"There are {net.shape[0]} data sets, with {net.shape[1]:,} replications of a net of 1,024 points and of "
        f"2,048 pseudo-random ones (MCr). {len(results) - len(good)} cells and {good['value'].isna().sum()} "
        "inversions failed, and are left out. A ratio is the net's error over MCr's, and the paper's claim of a 50% "
        "saving is a ratio of 1. The interval is a bootstrap over data sets and replications."
    )
    rows, ratios, random = {}, {}, np.random.default_rng(0)
    for title, measure in _MEASURES.items():
        ratios[title] = np.sqrt(measure(net, axis=1) / measure(larger, axis=1))
        medians = []
        for _ in range(_RESAMPLES):
            sets = random.integers(len(net), size=len(net))
            picked = [x[sets[:, None], random.integers(x.shape[1], size=x.shape)] for x in (net, larger)]
            medians.append(np.median(np.sqrt(measure(picked[0], axis=1) / measure(picked[1], axis=1))))
        points = np.array([np.median(ratios[title]), *np.quantile(medians, [0.95, 0.05])])
        rows[title] = {"median ratio": points[0], "net wins": f"{(ratios[title] < 1).sum()} of {len(net)}"}
        rows[title] |= dict(zip(("saving %", "5%", "95%"), saving(points, 1024, 2048), strict=True))
    out.table("savings", "The net against MCr", pd.DataFrame(rows).T.rename_axis("error"), headline=True)
    figure, (panel,) = panels(1, size=(5.0, 3.6))
    panel.scatter(ratios["RMSE"], ratios["median absolute error"], s=14)
    panel.axhline(1, color="0.6", linewidth=0.8)
    panel.axvline(1, color="0.6", linewidth=0.8)
    panel.set(xlabel="ratio of RMSE", ylabel="ratio of median absolute error")
    out.figure("ratios", "The ratios in each data set", figure)
    return out
