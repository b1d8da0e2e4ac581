"""A program that was written against a release keeps working."""

import inspect
import json
import runpy
from pathlib import Path

from typer.main import get_command

import choicezoo as cz
from choicezoo.cli.app import app

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "surface.json").read_text())


def arguments(function):
    """As in a signature, with `*` before those that are only keywords and `=` after those with a default."""
    found = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return ["*" * (p.kind >= p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty) for p in found]


def surface():
    reference = runpy.run_path(str(HERE.parents[1] / "docs" / "hooks.py"))
    functions = {name: getattr(cz, name) for name in cz.__all__} | reference["MODEL_METHODS"]
    found = {
        name: [] if value in (cz.InputError, cz.Interrupted, cz.Result) else arguments(value)
        for name, value in functions.items()
    }
    for kind in (cz.Result, *reference["RETURNED"]):
        for name, method in vars(kind).items():
            if inspect.isfunction(method) and method.__doc__ and not name.startswith("_"):
                found[f"{kind.__name__}.{name}"] = arguments(method)
    for name, command in get_command(app).commands.items():
        found[f"choicezoo {name}"] = [
            "*" * option.startswith("-") + option + "=" * (not p.required)
            for p in command.params
            for option in p.opts
        ]
    return {name: " ".join(names) for name, names in found.items()}


def test_the_public_surface_is_the_one_that_is_pinned():
    assert surface() == PINNED
