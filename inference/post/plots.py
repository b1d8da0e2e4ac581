"""Pictures of a result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from choicezoo.data.arrays import Floats
from choicezoo.data.errors import InputError
from choicezoo.inference.results.figures import panels, plain

_LEVELS = {
    "inter": "between respondents",
    "occasion": "between occasions",
    "intra": "between tasks",
    "all": "overall",
}


def plot_tastes(samples: Mapping[str, Mapping[str, tuple[Floats, Floats]]]) -> Figure:
    if not samples:
        raise InputError("no coefficient varies, so there is no distribution to plot.")
    figure, axes = panels(len(samples), columns=2 if len(samples) == 4 else 3)
    for panel, (name, levels) in zip(axes, samples.items(), strict=True):
        values, weights = levels["all"]
        low, high = np.quantile(values, [0.002, 0.99], weights=weights, method="inverted_cdf")
        distinct, codes = np.unique(values, return_inverse=True)
        if len(distinct) <= 60:
            panel.stem(distinct, np.bincount(codes, weights), basefmt=" ")
            panel.set(ylabel="share", ylim=(0, None))
        else:
            edges = np.linspace(low, high + 0.05 * (high - low), 61)
            for level, (values, weights) in levels.items():
                density = np.histogram(values, edges, weights=weights)[0] / (edges[1] - edges[0])
                style = {"color": "0.8", "fill": True, "zorder": 0} if level == "all" else {"linewidth": 1.3}
                panel.stairs(density, edges, label=_LEVELS[level], **style)
            panel.set(ylabel="density")
        if len(levels) > 1:
            panel.legend(frameon=False, fontsize=8)
        panel.set(xlabel=plain(name))
    return figure


def plot_shares(shares: pd.DataFrame) -> Figure:
    """Bars with 95% intervals."""
    shares = shares if shares.index.nlevels > 1 else pd.concat({"": shares})
    scenarios, alternatives = (shares.index.unique(level) for level in (0, 1))
    figure, (panel,) = panels(1, size=(max(5.0, 0.35 * len(shares) + 2), 3.2))
    width = 0.8 / len(scenarios)
    for place, scenario in enumerate(scenarios):
        rows = shares.loc[scenario]
        errors = [(rows["share"] - rows["low"]).clip(lower=0), (rows["high"] - rows["share"]).clip(lower=0)]
        panel.bar(
            np.arange(len(rows)) + (place + 0.5) * width - 0.4,
            rows["share"],
            width,
            yerr=errors,
            label=plain(scenario),
        )
    panel.set_xticks(range(len(alternatives)), [plain(label) for label in alternatives])
    panel.set(ylabel="share")
    if len(scenarios) > 1:
        figure.legend(loc="outside upper center", ncols=min(len(scenarios), 4), frameon=False)
    return figure
