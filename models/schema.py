"""A JSON Schema of model files, for editors. It is made from the dataclasses, so it follows any change in them.

It checks the keys and the shapes of their values. It cannot check expressions, or how keys depend on each other.
"""

import dataclasses
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence

from choicezoo.data.choices.layout import Columns
from choicezoo.data.docstrings import entries, sections
from choicezoo.data.markets.products import MarketColumns
from choicezoo.data.panels.panel import PanelColumns
from choicezoo.data.stored import JsonObject
from choicezoo.models.demand.keys import AgentColumns, Supply
from choicezoo.models.dynamic.model import Types
from choicezoo.models.keys import Label, Model
from choicezoo.models.tastes.distributions import DISTRIBUTIONS, SHORTHANDS, Normal
from choicezoo.models.zoo.catalogue import OUTCOMES

type Schema = JsonObject

# The keys whose tables are read into a dataclass, by the kind of model where that matters.
_TABLES: dict[str | tuple[str, str], type] = {
    "columns": Columns,
    ("demand", "columns"): MarketColumns,
    ("demand", "agents"): AgentColumns,
    ("demand", "supply"): Supply,
    ("dynamic", "columns"): PanelColumns,
    ("dynamic", "types"): Types,
}

# A number may stand for text, since it is a valid expression or label.
_SCALARS: dict[object, Schema] = {
    str: {"type": ["string", "number"]},
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
}


def model_schema(classes: Iterable[type[Model]]) -> Schema:
    """The schema of a file that holds one of these models, or one outcome of any kind in the zoo."""
    models = {cls.kind: _table(cls, cls.kind) for cls in classes}
    shared = {key: value for key, value in models["joint"]["properties"].items() if key != "outcomes"}
    outcomes = {}
    for kind, cls in OUTCOMES.items():
        outcomes[kind] = _table(cls, kind)
        own = outcomes[kind]["properties"]
        if kind in models:  # its class has the fuller types and descriptions, and the keys of its variants
            own |= {key: value for key, value in models[kind]["properties"].items() if key not in shared}
        else:
            required = [*outcomes[kind]["required"], "coefficients"]
            models[kind] = outcomes[kind] | {"properties": own | shared, "required": required}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A choicezoo model file",
        "type": "object",
        "properties": {"kind": {"description": "The kind of model.", "enum": list(models)}},
        "if": {"required": ["outcomes"]},
        "then": _with_kind(models["joint"], "joint"),
        "else": _by_kind(models),
        "definitions": {"coefficient": _coefficient(), "outcome": _by_kind(outcomes)},
    }


def _with_kind(table: Schema, kind: str) -> Schema:
    return table | {"properties": {"kind": {"const": kind}} | table["properties"]}


def _by_kind(tables: Mapping[str, Schema]) -> Schema:
    """A table that has the keys of its kind. With no kind, it is a logit."""
    cases = [
        {
            "if": {"properties": {"kind": {"const": kind}}, "required": [] if kind == "logit" else ["kind"]},
            "then": _with_kind(table, kind),
        }
        for kind, table in tables.items()
    ]
    return {"type": "object", "properties": {"kind": {"enum": list(tables)}}, "allOf": cases}


def _coefficient() -> Schema:
    name = {"description": "The coefficient's distribution.", "enum": [*DISTRIBUTIONS, *SHORTHANDS]}
    table = _table(Normal, "")
    table["properties"]["distribution"] = name
    return {"if": {"type": "object"}, "then": table | {"required": ["distribution"]}, "else": name}


def _table(cls: type, kind: str) -> Schema:
    descriptions = entries(sections(cls.__doc__).get("Parameters", ""))
    properties, required = {}, []
    for field in dataclasses.fields(cls):
        if not field.init:
            continue
        key = field.name.removesuffix("_")
        if (schema := _of_key(kind, key, field.type)) is None:
            continue
        properties[key] = schema
        if description := descriptions.get(field.name):
            properties[key] = properties[key] | {"description": " ".join(description.split())}
        if field.default is field.default_factory is dataclasses.MISSING:
            required.append(key)
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _of_key(kind: str, key: str, annotation: object) -> Schema | None:
    if nested := _TABLES.get((kind, key), _TABLES.get(key)):
        return _table(nested, "")
    if key in ("coefficients", "outcomes"):
        return {"type": "object", "additionalProperties": {"$ref": f"#/definitions/{key.removesuffix('s')}"}}
    if key in ("start", "hold", "priors"):  # TOML reads `b.mu = 1` as a table in a table
        return {"type": "object"}
    return _of_type(annotation)


def _of_type(annotation: object) -> Schema | None:
    """What TOML may hold for a type. The empty schema allows anything, and None means that only Python can."""
    if annotation is Label:
        return _SCALARS[str]
    if isinstance(annotation, typing.TypeAliasType):
        return _of_type(annotation.__value__)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        options = [schema for schema in map(_of_type, arguments) if schema is not None]
        if len(options) > 1:
            return {"anyOf": options}
        return options[0] if options else None
    if origin is typing.Literal:
        return {"enum": list(arguments)}
    if origin in (Mapping, dict):
        return {"type": "object", "additionalProperties": _of_type(arguments[1]) or {}}
    if origin in (Sequence, list, tuple):  # one name stands for a list of one
        return {"type": ["array", "string"], "items": _of_type(arguments[0]) or {}}
    if annotation is types.NoneType or origin is Callable:
        return None
    return _SCALARS.get(annotation, {})
