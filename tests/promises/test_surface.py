"""A program that was written against a release keeps working."""

import json
import runpy
from pathlib import Path

from typer.main import get_command

from choicezoo.cli.app import app

HERE = Path(__file__).parent
PINNED = json.loads((HERE / "surface.json").read_text())


def marked(parameter):
    """With `*` before a parameter that is only a keyword, and `=` after one that has a default."""
    keyword, optional = parameter.kind >= parameter.KEYWORD_ONLY, parameter.default is not parameter.empty
    return ("*" if keyword else "") + parameter.name + ("=" if optional else "")


def surface():
    public = runpy.run_path(str(HERE.parents[1] / "docs" / "surface.py"))
    found = {
        name: [marked(parameter) for parameter in public["parameters"](value)]
        for name, value in public["public_objects"]().items()
    }
    for name, command in get_command(app).commands.items():
        found[f"choicezoo {name}"] = [
            "*" * option.startswith("-") + option + "=" * (not p.required)
            for p in command.params
            for option in p.opts
        ]
    return {name: " ".join(names) for name, names in found.items()}


def test_the_public_surface_is_the_one_that_is_pinned():
    assert surface() == PINNED
