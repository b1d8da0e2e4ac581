"""A study's folder: its manifest, and a file for each finished cell."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import pandas as pd

from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike, replacing, write_text
from choicezoo.data.stored import jsonable, library_versions, read_json
from choicezoo.simulate.studies.study import Row, Study, digest

FORMAT = "choicezoo study"
FORMAT_VERSION = 1


class Folder:
    def __init__(self, path: Path, study: Study) -> None:
        self.path, self.study = path, study

    def _file(self, keys: Row) -> Path:
        return self.path / "cells" / f"{digest(keys)[:24]}.json"

    def read(self, keys: Row) -> list[Row] | None:
        """The cell's rows, or None if it is still to be computed."""
        try:
            return list(json.loads(self._file(keys).read_bytes()))
        except (FileNotFoundError, ValueError):
            return None

    def write(self, keys: Row, rows: list[Row]) -> None:
        write_text(self._file(keys), json.dumps(rows))

    def gather(self) -> pd.DataFrame:
        """Write and return the rows of all cells, in the grid's order."""
        results = pd.DataFrame([row for keys in self.study.cells for row in self.read(keys) or ()])
        empty = results.columns[results.isna().all()]
        results[empty] = results[empty].astype(float)
        with replacing(self.path / "results.parquet") as draft:
            results.to_parquet(draft)
        return pd.read_parquet(self.path / "results.parquet")

    @property
    def _identity(self) -> dict[str, object]:
        study = self.study
        return {"study": study.name, "seed": study.seed, "grid": digest(sorted(map(digest, study.cells)))}

    def changed(self) -> list[str]:
        """The settings in which the study differs from the folder's manifest, if it has one."""
        if not (file := self.path / "manifest.json").exists():
            return []
        found, identity = read_json(file, FORMAT, FORMAT_VERSION), self._identity
        old = {**found.get("settings", {}), **{key: found.get(key) for key in identity}}
        new = {**jsonable(self.study.settings), **identity}
        return [key for key in {**old, **new} if old.get(key) != new.get(key)]

    def claim(self) -> None:
        """Write the manifest, or check that the one there describes this study."""
        study, file, identity = self.study, self.path / "manifest.json", self._identity
        settings, earlier = jsonable(study.settings), []
        if file.exists():
            if changed := self.changed():
                raise InputError(
                    f"{self.path} holds a study with other settings ({listing(changed)}). Use another folder, "
                    "or the same settings to resume it."
                )
            earlier = read_json(file, FORMAT, FORMAT_VERSION).get("versions", [])
        elif any(not entry.name.startswith(".") for entry in self.path.iterdir()):
            raise InputError(f"{self.path} holds other files, and no study. Use a new or empty folder.")
        versions = library_versions()
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **identity, "cells": len(study.cells)}
        manifest |= {
            "settings": settings,
            "versions": earlier + ([versions] if versions not in earlier else []),
        }
        write_text(file, json.dumps(manifest, indent=1) + "\n")
        (self.path / "cells").mkdir(exist_ok=True)
        for draft in (self.path / "cells").glob(".*.json"):  # left by a run that was killed while writing
            draft.unlink()


@contextmanager
def opened(out: PathLike, study: Study) -> Iterator[Folder]:
    """The study's folder, held against any other run."""
    path = Path(out).expanduser()
    lock = filelock.FileLock(path / ".lock", blocking=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path} is in use by another run. Wait for it, or use another folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot use it as a folder ({error.strerror}).") from None
    try:
        folder = Folder(path, study)
        folder.claim()
        yield folder
    finally:
        lock.release()
