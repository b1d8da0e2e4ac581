"""The public surface explains itself: its docstrings are complete, and their examples hold."""

import doctest
import inspect
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz

ROOT = Path(__file__).resolve().parents[1]
SURFACE = runpy.run_path(str(ROOT / "docs" / "surface.py"))
PUBLIC = SURFACE["public_objects"]()


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_documented_and_typed(name):
    assert list(SURFACE["gaps"](name, PUBLIC[name])) == []


def test_a_parameter_that_is_not_documented_is_found():
    def function(first: int, second) -> int:
        """Add.

        Parameters
        ----------
        first, third
            A number.
        """

    assert list(SURFACE["gaps"]("function", function)) == [
        "not under Parameters: second",
        "under Parameters, but not taken: third",
        "typed as Any: second",
        "no Returns",
        "no Examples",
    ]


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged|Pareto).*")
@pytest.mark.parametrize("name", [name for name in PUBLIC if "." not in name])
def test_the_examples_hold(name, tmp_path, monkeypatch):
    """The examples of a class's methods go on from the class's own."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = vars(sys.modules[SURFACE["module_of"](PUBLIC[name])]) | {"cz": cz, "np": np, "pd": pd}
    parts = [value for key, value in PUBLIC.items() if key.partition(".")[0] == name]
    if name != "MixedLogit":  # every model of individual answers inherits this one
        parts = [part for part in parts if part is not cz.MixedLogit.to_pymc]
    text = "\n\n".join(inspect.cleandoc(part.__doc__) for part in parts)
    assert "+SKIP" not in text
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(doctest.DocTestParser().get_doctest(text, names, name, None, 0)).failed == 0
