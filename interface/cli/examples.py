"""choicezoo examples"""

from pathlib import Path
from typing import Annotated

from typer import Option


def examples(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("examples"),
) -> None:
    """Copy the manual's model files and tables to a folder.

    A file that is already there is left as it is.
    """
    from importlib.resources import files

    from choicezoo.data.errors import InputError
    from choicezoo.data.files import write_text

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out} cannot be made a folder ({error.strerror}). Name another with --out."
        ) from None
    shipped = [
        file for file in files("choicezoo.examples").iterdir() if file.name.endswith((".toml", ".csv"))
    ]
    new = [file for file in shipped if not (out / file.name).exists()]
    for file in new:
        write_text(out / file.name, file.read_text("utf-8"))
    print(f"Wrote {len(new)} files to {out}, and left {len(shipped) - len(new)} that were already there.")
