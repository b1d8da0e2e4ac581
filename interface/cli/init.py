"""choicezoo init"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from choicezoo.cli.shared import DataFile, conclude, warn
from choicezoo.data.errors import InputError

_ALTERNATIVES = "Wide data: how the headers spell each label of the choice column, as in 1=train,2=car."


def init(
    data: DataFile,
    choice: Annotated[str | None, Option(metavar="COLUMN", help="The column that holds the choice.")] = None,
    respondent: Annotated[str | None, Option(metavar="COLUMN", help="The respondents' ids.")] = None,
    task: Annotated[str | None, Option(metavar="COLUMN", help="The tasks' ids.")] = None,
    alternative: Annotated[
        str | None, Option(metavar="COLUMN", help="Long data: the alternatives' labels.")
    ] = None,
    alternatives: Annotated[str | None, Option(metavar="LABEL=NAME,...", help=_ALTERNATIVES)] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the model to this new file, instead of printing it.")
    ] = None,
) -> None:
    """Write a first model file for a table.

    It guesses the layout and the columns, and fits the model once to check the guess. Use the options for what
    it cannot tell, or gets wrong.
    """
    from choicezoo.data.files import require_writable, write_text
    from choicezoo.data.guess.guess import Hints
    from choicezoo.inference.starter.trial import starter_model

    if out is not None:
        require_writable(out, data)
        if out.expanduser().exists() and out.expanduser().stat().st_size:
            raise InputError(f"{out} exists already, and would be lost. Delete it, or name another file.")
    hints = Hints(
        choice=choice,
        respondent=respondent,
        task=task,
        alternative=alternative,
        spellings=_pairs(alternatives),
    )
    starter = starter_model(data, hints)
    if out is not None:
        write_text(out, starter.text)
    elif hasattr(sys.stdout, "buffer"):  # TOML is UTF-8, whatever the terminal's encoding
        sys.stdout.buffer.write(starter.text.encode())
        sys.stdout.flush()
    else:
        print(starter.text, end="")
    if isinstance(starter.trial, InputError):
        raise InputError(f"the model was written, but it does not fit the table yet. {starter.trial}")
    warn(starter.trial.warnings)
    conclude(starter.trial)
    command = shlex.join(["choicezoo", "fit", str(out or "MODEL"), str(data)])
    tasks, log_likelihood = starter.trial.statistics["n_tasks"], starter.trial.log_likelihood
    print(f"The model fits {tasks:,} tasks, with a log-likelihood of {log_likelihood:.2f}.", file=sys.stderr)
    print(f"Next: {command}", file=sys.stderr)


def _pairs(text: str | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in text.split(",") if text else ():
        label, _, spelling = (part.strip() for part in pair.partition("="))
        if not label or not spelling or label in pairs:
            raise InputError(
                f'--alternatives takes one pair for each label, as in 1=train,2=car, not "{text}".'
            )
        pairs[label] = spelling
    return pairs
