"""The public surface, which the reference shows and the tests check.

Run this file to list what the docstrings lack. Give it parts of paths, such as `models/tastes`, to see only those.
"""

import dataclasses
import inspect
import sys
from collections.abc import Iterator
from functools import cached_property

import choicezoo as cz
from choicezoo.data.docstrings import entries, sections
from choicezoo.models.dynamic.solution import Solution
from choicezoo.simulate.choices import Simulation
from choicezoo.simulate.designs.result import Design
from choicezoo.simulate.studies.summary import Recovery

# Users get these from functions and never construct them. All their methods and properties are public.
RETURNED = (
    cz.Result,
    cz.ChoiceResult,
    cz.DemandResult,
    cz.DynamicResult,
    Solution,
    Design,
    Simulation,
    Recovery,
)

# The methods of models that are public. The others serve the estimators.
MODEL_METHODS = ("to_pymc", "shares", "equilibrium", "solve")


def public_objects() -> dict[str, object]:
    """Every public function, class, method and property, by the name that the reference gives it."""
    found = {name: getattr(cz, name) for name in cz.__all__} | {kind.__name__: kind for kind in RETURNED}
    for name, value in list(found.items()):
        found |= {f"{name}.{member}": inspect.getattr_static(value, member) for member in members(value)}
    return dict(sorted(found.items()))


def members(value: object) -> list[str]:
    """The names of a class's public methods and properties."""
    if value in RETURNED:
        return [
            name
            for name, member in vars(value).items()
            if not name.startswith("_") and (inspect.isfunction(member) or is_property(member))
        ]
    return [name for name in MODEL_METHODS if inspect.isfunction(getattr(value, name, None))]


def is_property(value: object) -> bool:
    return isinstance(value, property | cached_property)


def parameters(value: object) -> list[inspect.Parameter]:
    """What a user can pass."""
    if (
        is_property(value)
        or value in RETURNED
        or (inspect.isclass(value) and issubclass(value, BaseException))
    ):
        return []
    return [one for one in inspect.signature(value).parameters.values() if one.name != "self"]


def gaps(name: str, value: object) -> Iterator[str]:
    """What is missing from the docstring or the types of one public object."""
    found = sections(value.__doc__)
    if not found[""] or found[""].startswith(f"{name}("):  # a dataclass with no docstring gets its signature
        yield "no summary"
    described = entries(found.get("Parameters", "")) | entries(found.get("Other Parameters", ""))
    described = {key.lstrip("*"): text for key, text in described.items() if text.strip()}
    taken = parameters(value)
    if missing := [one.name for one in taken if one.name not in described]:
        yield f"not under Parameters: {', '.join(missing)}"
    takes_any_keyword = any(one.kind is one.VAR_KEYWORD for one in taken)
    if not takes_any_keyword and (stale := described.keys() - {one.name for one in taken}):
        yield f"under Parameters, but not taken: {', '.join(sorted(stale))}"
    if untyped := [one.name for one in taken if one.kind is not one.VAR_KEYWORD and _is_any(one.annotation)]:
        yield f"typed as Any: {', '.join(untyped)}"
    if inspect.isfunction(value):
        returned = inspect.signature(value).return_annotation
        if returned not in (None, "None") and not found.get("Returns"):
            yield "no Returns"
        if _is_any(returned):
            yield "returns Any"
    if value in RETURNED and dataclasses.is_dataclass(value):
        attributes = entries(found.get("Attributes", ""))
        fields = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        if missing := [field for field in fields if not attributes.get(field, "").strip()]:
            yield f"not under Attributes: {', '.join(missing)}"
    if "." not in name and ">>>" not in found.get("Examples", ""):
        yield "no Examples"


def _is_any(annotation: object) -> bool:
    return annotation is inspect.Parameter.empty or str(annotation) in ("typing.Any", "Any")


def module_of(value: object) -> str:
    function = getattr(value, "fget", None) or getattr(value, "func", None)
    return (function or value).__module__


if __name__ == "__main__":
    wanted = sys.argv[1:] or [""]
    report = sorted(
        f"{path}: {name}: {gap}"
        for name, value in public_objects().items()
        for path in [module_of(value).removeprefix("choicezoo.").replace(".", "/") + ".py"]
        if any(part in path for part in wanted)
        for gap in gaps(name, value)
    )
    print("\n".join(report) or "Every docstring is complete.")
    sys.exit(bool(report))
