"""The public surface explains itself: its docstrings are complete, and their examples hold."""

import doctest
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

# A method that several models inherit is run once.
WITH_EXAMPLES = {value: name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")}


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective sample|diverged|Pareto).*")
@pytest.mark.parametrize("name", WITH_EXAMPLES.values())
def test_the_example_holds(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = vars(sys.modules[SURFACE["module_of"](PUBLIC[name])]) | {"cz": cz, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
