"""A result as a versioned JSON file. Reading one never runs code."""

import dataclasses
import json
import math
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike, write_text
from choicezoo.data.stored import JsonObject, jsonable, read_json
from choicezoo.models.files import model_from_keys

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

FORMAT = "choicezoo result"
FORMAT_VERSION = 1


def write_result(result: "DataclassInstance", path: PathLike) -> None:
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "choicezoo": version("choicezoo")}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if field.name == "model":
            value = value.to_dict()
        elif isinstance(value, pd.DataFrame):
            value = {"index": list(value.index), "columns": list(value.columns), "values": value.to_numpy()}
        elif isinstance(value, pd.Series):
            value = {"index": list(value.index), "values": value.to_numpy()}
        content[field.name] = jsonable(value)
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_fields(path: PathLike) -> JsonObject:
    """The arguments of the stored result's class."""
    content = read_json(path, FORMAT, FORMAT_VERSION)
    fields = {
        key: value for key, value in content.items() if key not in ("format", "format_version", "choicezoo")
    }
    try:
        fields["model"] = model_from_keys(fields["model"])
        for key in ("estimates", "covariance", "robust_covariance", "simulation_err", "derived", "details"):
            if (stored := fields[key]) is not None:
                values = np.array(stored["values"], dtype=float)
                if "columns" in stored:
                    shape = len(stored["index"]), len(stored["columns"])
                    fields[key] = pd.DataFrame(values.reshape(shape), stored["index"], stored["columns"])
                else:
                    fields[key] = pd.Series(values, stored["index"])
        fields["statistics"] = {key: math.nan if x is None else x for key, x in fields["statistics"].items()}
        return fields | {key: tuple(fields[key]) for key in ("unidentified", "held", "warnings")}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
