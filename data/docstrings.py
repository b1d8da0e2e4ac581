"""Sections of NumPy-style docstrings, and their inheritance by subclasses."""

import inspect
import re

_HEADING = re.compile(r"^(\S[^\n]*)\n-{3,}\n", re.MULTILINE)
_INHERITED = ("Parameters", "Attributes")


def sections(docstring: str | None) -> dict[str, str]:
    """The text under each heading. The text before the first heading has the key ""."""
    opening, *rest = _HEADING.split(inspect.cleandoc(docstring or ""))
    headed = zip(rest[::2], rest[1::2], strict=True)
    return {"": opening.strip()} | {heading: text.strip("\n") for heading, text in headed}


def entries(section: str) -> dict[str, str]:
    """The indented description of each name in a section such as Parameters. Several names may share one."""
    described = {}
    for entry in re.split(r"\n+(?=\S)", section):
        head, _, description = entry.partition("\n")
        for name in head.partition(" :")[0].split(","):
            if name.strip():
                described[name.strip()] = description
    return described


class InheritsFieldDocs:
    """A base for dataclasses whose docstrings describe only the fields that they add or give a new meaning.

    The entries under Parameters and Attributes in the base classes are appended to the subclass's own, so that
    `help` and the reference show every field.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls.__doc__:
            return
        own = sections(cls.__doc__)
        merged = {"": own.pop("")}
        for heading in _INHERITED:
            lines = [own.pop(heading)] if heading in own else []
            known = set(entries("".join(lines)))
            for base in cls.__mro__[1:]:
                for name, description in entries(sections(base.__doc__).get(heading, "")).items():
                    if name not in known:
                        known.add(name)
                        lines.append(f"{name}\n{description}")
            if lines:
                merged[heading] = "\n".join(lines)
        cls.__doc__ = "\n\n".join(
            f"{heading}\n{'-' * len(heading)}\n{text}" if heading else text
            for heading, text in (merged | own).items()
        )
