"""The other packages' code in docs/moving.md, run as it is printed there. Their estimates must agree with ours."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pandas as pd
from harness import Ratio
from peer_environment import BIOGEME, run_with

import choicezoo as cz

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "moving.md").read_text("utf-8")
LOGIT = ["b_time.mu", "b_cost", "b_time.sigma"]
DEMAND = ["b_const", "b_price", "b_size.mu", "b_size.sigma"]


def _code(heading: str, language: str) -> str:
    section = PAGE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL))


def _run(code: str) -> dict:
    names = {"cz": cz}
    with redirect_stdout(None):
        exec(code, names)  # noqa: S102
    return names


def _gap(name: str, ours: cz.Result, parameters: list[str], theirs: list[float]) -> Ratio:
    values = pd.Series(theirs, parameters)
    values = values.where(~values.index.str.endswith("sigma"), values.abs())
    rows = ours.summary().loc[parameters]
    gap = ((rows["estimate"] - values) / rows["robust_std_err"]).abs().max(skipna=False)
    return Ratio(f"{name}, the largest gap from our estimates", gap, 0.1, "standard errors", 1)


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("examples").symlink_to(ROOT / "examples")
        logit = _run(_code("choicezoo", "python"))["result"]
        yield _gap("xlogit", logit, LOGIT, list(_run(_code("xlogit", "py"))["model"].coeff_))
        ending = "\nimport json; print(json.dumps(results.get_beta_values()))"
        Path("peer.py").write_text(_code("Biogeme", "py") + ending)
        found = run_with(BIOGEME, Path("peer.py"), folder=Path(folder))
        yield _gap("Biogeme", logit, LOGIT, [found[name] for name in ("mu_time", "b_cost", "sigma_time")])
        peer = _run("import pyblp; pyblp.options.verbose = False\n" + _code("pyblp", "py"))["results"]
        yield _gap(
            "pyblp", _run(_code("pyblp", "python"))["result"], DEMAND, [*peer.beta.ravel(), peer.sigma.item()]
        )
