"""What a user's type checker and editor see."""

import ast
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

by_number = {1: "b*x_1", 2: "b*x_2"}
cz.MixedLogit(by_number, {"b": "fixed"}, {"choice": "y"}, available={1: "av", "none": "1"}, hold={"b": 0})
cz.MixedLogit("b*x", {"b": "fixed"}, {"choice": "y"}, alternatives=[1, "car"], missing={"x": 99, "w": [-1, "NA"]})
cz.MixedLogit("b*x", {"b": "fixed"}, {"choice": "y"}, start={"b": "one"})  # wrong
cz.MixedLogit("b*x", {"b": "fixed"}, {"choice": "y"}, alternatives=[["car", "bus"]])  # wrong
result = cz.fit(logit, table)
assert_type(result.statistics["aic"], float)
assert_type(result.model.classes, int)
assert_type(cz.fit(dynamic, table).model, cz.DynamicLogit)
assert_type(cz.fit(demand, table).model, cz.Demand)
assert_type(cz.Demand.from_dict({}), cz.Demand)
result.bootstrap(table, seed=1, draws=100)
result.bootstrap(table, drawz=100)  # wrong
result.plot_shares(table, drawz=100)  # wrong
"""

# The modules that may import Any, and why.
UNTYPED_EDGES = {
    "data/expressions/operations.py": "one function serves NumPy and PyTensor",
    "data/stored.py": "parsed JSON",
    "inference/cluster.py": "Dask's futures",
    "inference/msl/report.py": "it fills in the model of `Result`",
    "inference/post/resample.py": "stored settings that are passed on as keywords",
    "inference/results/result.py": "each family's result states the class of its model",
    "models/compiler/nodes.py": "a node's operation decides the type of its value",
    "models/compiler/numba_lanes.py": "Numba's extension interface",
    "models/compiler/numpy_calls.py": "the cells that PyTensor's Ops write their outputs to",
    "models/keys.py": "parsed TOML",
    "models/tensors.py": "PyTensor's variables",
    "simulate/studies/replication.py": "a user's options that are passed on as keywords",
    "simulate/studies/study.py": "a cell's keys are JSON",
}


def test_any_is_used_only_at_an_untyped_edge():
    def uses_any(file):
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        return any(
            getattr(node, "id", None) == "Any" or getattr(node, "attr", None) == "Any" for node in nodes
        )

    layers = ("data", "models", "inference", "simulate", "interface")
    files = (file for layer in layers for file in (ROOT / layer).rglob("*.py"))
    users = (file.relative_to(ROOT).as_posix() for file in files if uses_any(file))
    assert set(users) == UNTYPED_EDGES.keys()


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
