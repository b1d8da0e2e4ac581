"""The script that runs a piece of work again. Every value in it is written as a literal."""

from collections.abc import Mapping
from pprint import pformat

import pandas as pd

from choicezoo.data.tables.write import as_parquet
from choicezoo.inference.options import LEFT_OUT, POINT_SET
from choicezoo.models.files import model_from_keys
from choicezoo.simulate.appendix.document import Appendix
from choicezoo.simulate.appendix.facts import model_file

_POINT_SETS = ("Halton", "Net", "Lattice")


class _Source(str):
    """Python code, which `pformat` shows as it is."""

    def __repr__(self) -> str:
        return str(self)


class Script:
    """It gathers the files that its calls need. `complete` is false if the user must fill something in."""

    def __init__(self) -> None:
        self.complete = True
        self._calls: list[str] = []
        self._files: dict[str, bytes] = {}

    def model(self, keys: Mapping[str, object]) -> str:
        """What stands for a model in a call."""
        if _has_function(keys):
            return self.gap()
        return self._file("model", "toml", model_file(model_from_keys(keys)).encode())

    def table(self, stem: str, frame: pd.DataFrame | None) -> str:
        return self.gap() if frame is None else self._file(stem, "parquet", as_parquet(frame))

    def gap(self) -> str:
        self.complete = False
        return _Source("...")

    def options(self, recorded: Mapping[str, object]) -> dict[str, object]:
        """The arguments that `recorded_options` stands for."""
        return {name: self._option(name, value) for name, value in recorded.items()}

    def call(self, result: str, function: str, *arguments: object, **options: object) -> None:
        parts = [("", value) for value in arguments]
        parts += [(f"{name}=", value) for name, value in options.items() if name.isidentifier()]
        lines = [
            f"    {start}{pformat(value, width=90, sort_dicts=False, compact=True)},".replace(
                "\n", "\n" + " " * (4 + len(start))
            )
            for start, value in parts
        ]
        self._calls.append("\n".join([f"{result} = cz.{function}(", *lines, ")"]))

    def then(self, line: str) -> None:
        self._calls[-1] += f"\n{line}"

    def add_to(self, out: Appendix) -> None:
        text = "\n\n".join(["import choicezoo as cz", *self._calls]) + "\n"
        out.text("The folder rerun has the script below and the files that it reads. In that folder, run:")
        out.code("python rerun.py")
        if not self.complete:
            out.text(
                "First fill in each ... with what no file holds, such as a model that has a Python function."
            )
        out.code(text)
        for name, content in {**self._files, "rerun.py": text.encode()}.items():
            out.attach(name, content)
            if name.endswith(".toml"):
                out.text(f"{name}:")
                out.code(content.decode())

    def _option(self, name: str, value: object) -> object:
        if value == LEFT_OUT:
            return self.gap()
        if name == "model" and isinstance(value, Mapping):
            return self.model(value)
        if isinstance(value, Mapping) and POINT_SET in value:
            if value[POINT_SET] not in _POINT_SETS:
                return self.gap()
            return _Source(f"cz.{value[POINT_SET]}(**{dict(value['arguments'])!r})")
        return value

    def _file(self, stem: str, suffix: str, content: bytes) -> str:
        """The name of the file with this content. Calls that share a file name the same one."""
        own = {name: x for name, x in self._files.items() if name.startswith(stem)}
        name = next((name for name, x in own.items() if x == content), None)
        name = name or (f"{stem}-{len(own) + 1}.{suffix}" if own else f"{stem}.{suffix}")
        self._files[name] = content
        return name


def _has_function(keys: Mapping[str, object]) -> bool:
    tables = [value for value in keys.values() if isinstance(value, Mapping)]
    return {"python", "uses"} <= keys.keys() or any(map(_has_function, tables))
