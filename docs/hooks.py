"""MkDocs hooks: the API reference's outline, formulas as MathML, and links to the notebooks.

Browsers set MathML themselves, so the manual needs no script, font or network for its formulas.
"""

import inspect
import re
import runpy
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

DOCS = Path(__file__).parent
SURFACE = runpy.run_path(str(DOCS / "surface.py"))
PUBLIC = SURFACE["public_objects"]()
FORMULA = re.compile(r"^\$\$\n(.*?)\n\$\$$", re.MULTILINE | re.DOTALL)


class InheritedFields(griffe.Extension):
    """A class takes the descriptions of its bases' fields when it is defined, so they are not in its source."""

    def on_class_instance(self, *, cls, **_):
        value = PUBLIC.get(cls.name)
        if cls.docstring and value and SURFACE["module_of"](value) == cls.module.path:
            cls.docstring.value = inspect.cleandoc(value.__doc__)


def _entry(name, value):
    members = [member for member in SURFACE["members"](value) if member != "to_pymc" or name == "MixedLogit"]
    options = f"members: {members or 'false'}, inherited_members: {members or 'false'}, heading: {name}"
    if value in SURFACE["RETURNED"]:
        options += ", merge_init_into_class: false"
    return f"::: {SURFACE['module_of'](value)}.{name}\n    options: {{{options}}}"


def on_files(files, config):
    opening = "The examples assume `import choicezoo as cz`, `import numpy as np` and `import pandas as pd`."
    entries = [_entry(name, PUBLIC[name]) for name in sorted(PUBLIC, key=str.lower) if "." not in name]
    files.append(
        File.generated(config, "api.md", content="\n\n".join(["# Python reference", opening, *entries]))
    )
    for notebook in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
    return files


def _formula(found):
    spaced = re.sub(
        r"\\(exp|log) ", r"\\,\\\1\\, ", found[1]
    )  # MathML puts no space around a function's name
    return f'<div class="formula">{convert(spaced, display="block")}</div>'


def on_page_markdown(markdown, **_):
    markdown = FORMULA.sub(_formula, markdown)
    return markdown.replace("](../notebooks/", "](notebooks/")
