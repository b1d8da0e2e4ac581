"""Electricity beside xlogit, and the picture of error against time for the manual."""

import compileall
import json
import statistics
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import pandas as pd
from cases import example, worst_error
from harness import Ratio, process, timed

import choicezoo as cz
from choicezoo.inference.results.figures import panels

HERE = Path(__file__).parent
FIGURE = HERE.parent / "docs" / "figures" / "error-against-time.png"
TURNS = 5  # of xlogit with 600 draws


@cache
def _xlogit(draws: int, turn: int) -> tuple[float, float, str]:
    """Each turn is a new run, which is kept."""
    return process(HERE / "xlogit_fit.py", example("electricity")[1], draws)


def xlogit_seconds() -> float:
    """Its median fit with 600 Halton draws, which other benchmarks of the same run are measured against too."""
    return statistics.median(json.loads(_xlogit(600, turn)[2])["seconds"] for turn in range(TURNS))


def _seeds(fit: Callable[..., cz.Result], count: int) -> list[tuple[float, cz.Result]]:
    return [timed(partial(fit, seed=seed), 1, warm=False) for seed in range(count)]


def measure() -> Iterator[Ratio]:
    model, data = example("electricity")
    fit, points = partial(cz.fit, model, pd.read_csv(data), progress=False), {}
    fit()
    # The default takes turns with xlogit, so that both meet the same changes in the machine's speed.
    defaults = _seeds(fit, 10)
    for turn in range(TURNS):
        _xlogit(600, turn)
        defaults += _seeds(fit, 10)
    whole, memory = (statistics.median(_xlogit(600, turn)[part] for turn in range(TURNS)) for part in (0, 1))
    for draws in (100, 250, 600):
        peer = json.loads(_xlogit(draws, 0)[2])
        points["xlogit, Halton", f"{draws}"] = (
            xlogit_seconds() if draws == 600 else peer["seconds"],
            worst_error(pd.Series(peer["estimates"]), "electricity"),
        )

    seconds, result = timed(partial(fit, draws=600, draw_type="halton"), 3)
    assert (result.estimates - pd.Series(peer["estimates"])).abs().max() < 2e-4
    yield Ratio("600 Halton draws, compiled", seconds, xlogit_seconds(), "s", 10)
    # An installed package has its bytecode, as xlogit does. A checkout may lack it, if Python is told to write none.
    for folder in ("data", "models", "inference", "interface"):
        compileall.compile_dir(HERE.parent / folder, quiet=2)
    for label, flags, target in (
        ("600 Halton draws", ["--draws", 600, "--draw-type", "halton"], 2),
        ("default", [], 8),
    ):
        runs = [process("-m", "choicezoo", "fit", model, data, "--json", *flags) for _ in range(3)]
        yield Ratio(f"{label}, whole process", statistics.median(run[0] for run in runs), whole, "s", target)
        yield Ratio(f"{label}, peak memory", runs[-1][1], memory, "MB", 1)

    rules = {
        ("choicezoo, Sobol", f"{n:,}"): {"draws": n, "simulation_error": "none"} for n in (128, 512, 2048)
    }
    for key, options in (rules | {("choicezoo, default", ""): {}}).items():
        runs = _seeds(partial(fit, **options), 5) if options else defaults
        errors = [worst_error(result.estimates, "electricity") for _, result in runs]
        points[key] = statistics.median(seconds for seconds, _ in runs), statistics.median(errors)
    seconds, error = points["choicezoo, default", ""]
    yield Ratio("default, compiled", seconds, xlogit_seconds(), "s", 100)
    yield Ratio("default, worst error", error, points["xlogit, Halton", "600"][1], "standard errors")
    yield Ratio("default, worst error, against the tolerance", error, 0.05, "standard errors", 1)
    yield Ratio(
        "choicezoo --help",
        statistics.median(process("-m", "choicezoo", "--help")[0] for _ in range(5)),
        0.5,
        "s",
        1,
    )
    _draw(pd.DataFrame(points, ["seconds", "error"]).T)


def _draw(points: pd.DataFrame) -> None:
    figure, (panel,) = panels(1, size=(6.4, 3.4))
    for label, rows in points.groupby(level=0, sort=False):
        panel.plot(
            rows["seconds"],
            rows["error"],
            "o-" if len(rows) > 1 else "*",
            markersize=5 if len(rows) > 1 else 14,
            label=label,
        )
        for (_, draws), row in rows.iterrows():
            panel.annotate(draws, row, xytext=(5, 5), textcoords="offset points", fontsize=8)
    panel.set(
        xscale="log", yscale="log", xlabel="seconds for one fit", ylabel="worst error, in standard errors"
    )
    panel.set_title("Electricity: 6 random coefficients. Labels count draws.", fontsize=10)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter("{x:g}")
    panel.margins(0.1)
    panel.legend(frameon=False, loc="lower right")
    figure.savefig(FIGURE, dpi=110)
