"""What a user's type checker and editor see."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = """
from typing import assert_type

import pandas as pd

import choicezoo as cz

table = pd.DataFrame()
logit = cz.MixedLogit("b*x", {"b": cz.Normal()}, cz.Columns(choice="y"))
ordered = cz.Ordered(utility="b*x", coefficients={"b": "fixed"}, columns={"response": "y"})
demand = cz.Demand("b*x", {"b": "fixed"}, {"share": "s"})
dynamic = cz.DynamicLogit({"a": "b"}, {"b": "fixed"}, {"unit": "u"}, states=2, transition="frequencies", discount=0.9)
assert_type(cz.fit(logit, table, draws=100), cz.ChoiceResult)
assert_type(cz.fit(ordered, "table.csv"), cz.ChoiceResult)
assert_type(cz.fit(demand, table, agents="agents.csv"), cz.DemandResult)
assert_type(cz.fit(dynamic, table, estimator="npl"), cz.DynamicResult)
assert_type(cz.fit("model.toml", table), cz.ChoiceResult | cz.DemandResult | cz.DynamicResult)
cz.simulate_choices(logit, table, cz.fit(logit, table))
cz.fit(logit, table).costs(table)  # wrong
cz.fit(dynamic, table, drawz=3)  # wrong
"""


def test_mypy_sees_the_result_class_of_each_kind_of_model(tmp_path):
    pytest.importorskip("mypy")
    subprocess.run(["make", "typing-tree"], cwd=ROOT, check=True, capture_output=True)
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", tmp_path / "program.py"]
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"MYPYPATH": "build/typing"}, capture_output=True, text=True
    )
    refused = {int(line.split(":")[1]) for line in run.stdout.splitlines() if ": error:" in line}
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), start=1) if line.endswith("# wrong")}
    assert refused == wrong, run.stdout + run.stderr
