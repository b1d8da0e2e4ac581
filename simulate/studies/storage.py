"""A recovery study as a versioned NetCDF file, and reading one from there or from its folder."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.errors import InputError
from choicezoo.data.files import PathLike, replacing
from choicezoo.data.stored import JsonObject, read_json, require_version
from choicezoo.data.tables.write import as_parquet
from choicezoo.simulate.studies import folder
from choicezoo.simulate.studies.arrays import AXES

FORMAT = "choicezoo recovery"
FORMAT_VERSION = 1
FILE = "study.nc"


class Stored(NamedTuple):
    about: JsonObject
    tables: dict[str, pd.DataFrame]  # of which `results` is one


def write_study(
    tree: "xr.DataTree", about: Mapping[str, object], tables: Mapping[str, pd.DataFrame], path: PathLike
) -> None:
    """The group `tables` holds each table as the bytes of a Parquet file, so that it comes back exactly."""
    stored = tree.copy()
    stored["tables"] = xr.Dataset(
        {name: (f"{name}_byte", np.frombuffer(as_parquet(table), np.uint8)) for name, table in tables.items()}
    )
    stored.attrs["choicezoo"] = json.dumps(
        {"format": FORMAT, "format_version": FORMAT_VERSION, "about": about}
    )
    with replacing(path) as draft:
        stored.to_netcdf(draft, engine="h5netcdf")


def is_study(path: Path) -> bool:
    """Whether it is a folder, or a NetCDF file that says it is a study."""
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return bool(json.loads(tree.attrs["choicezoo"])["format"] == FORMAT)
    except (OSError, ValueError, KeyError, TypeError):
        return path.is_dir()


def read_study(path: PathLike) -> Stored:
    """What the study says about itself, and its tables."""
    place = Path(path).expanduser()
    if not place.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if not place.is_dir():
        return _from_file(place)
    return _from_file(place / FILE) if (place / FILE).exists() else _from_folder(place)


def _from_file(file: Path) -> Stored:
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            head = json.loads(tree.attrs.get("choicezoo", "null"))
            require_version(head, FORMAT, FORMAT_VERSION, file)
            parts = tree["tables"].to_dataset()
            tables = {name: pd.read_parquet(io.BytesIO(x.values.tobytes())) for name, x in parts.items()}
        return Stored(head["about"], {"results": tables["results"], **tables})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{file} is not a {FORMAT}, or is damaged ({error}).") from None


def _from_folder(place: Path) -> Stored:
    """A folder without the NetCDF file: a published study's, or one from release 1."""
    if not (place / "manifest.json").exists():
        raise InputError(f"{place} holds no study.")
    manifest = read_json(place / "manifest.json", folder.FORMAT, folder.FORMAT_VERSION)
    if not (place / "results.parquet").exists():
        raise InputError(
            f"the study in {place} is not finished. Run it again, with the same folder, to resume it."
        )
    try:
        results = pd.read_parquet(place / "results.parquet")
    except (OSError, ValueError) as error:
        raise InputError(f"{place}: results.parquet is damaged ({error}). Run the study again.") from None
    if not {*AXES, "replication", "converged"} <= set(results):
        raise InputError(
            f"{place} holds a study that is not one of recovery. Its rows are in results.parquet."
        )
    versions = manifest.get("versions") or [{}]
    about = {**manifest.get("settings", {}), "seed": manifest.get("seed"), "versions": versions[-1]}
    return Stored(about, {"results": results})
