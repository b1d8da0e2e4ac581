"""choicezoo schema"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option


def schema(
    out: Annotated[Path | None, Option(metavar="FILE", help="Write it here, instead of printing it.")] = None,
) -> None:
    """Print the JSON Schema of model files.

    With it, an editor completes and checks a model file's keys.
    """
    from choicezoo.data.files import write_text

    if out is None:
        print(schema_text(), end="")
    else:
        write_text(out, schema_text())


def schema_text() -> str:
    import choicezoo
    from choicezoo.models.keys import Model
    from choicezoo.models.schema import model_schema

    public = (getattr(choicezoo, name) for name in dir(choicezoo))
    classes = [value for value in public if isinstance(value, type) and issubclass(value, Model)]
    return json.dumps(model_schema(classes), indent=1) + "\n"
