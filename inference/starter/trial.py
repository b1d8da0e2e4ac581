"""Guessing a model for a table, and fitting it to show that the guess works."""

import tomllib
from dataclasses import dataclass

from choicezoo.data.errors import InputError, listing
from choicezoo.data.files import PathLike
from choicezoo.data.guess.guess import Hints
from choicezoo.data.guess.layout import guess_layout
from choicezoo.data.tables.read import read_table
from choicezoo.inference.families import fit
from choicezoo.inference.results.result import Result
from choicezoo.inference.starter.draft import Draft, draft_model
from choicezoo.inference.starter.toml_text import model_text
from choicezoo.models.files import model_from_keys

_MOST_HELD = 20


@dataclass(frozen=True)
class Starter:
    """A model file, and its fit. If the fit refused the table, `trial` is that error."""

    text: str
    trial: Result | InputError


def starter_model(path: PathLike, hints: Hints) -> Starter:
    table = read_table(path)
    guess, unreadable = guess_layout(table, hints)
    draft = draft_model(guess, table.columns)
    draft.left_out |= unreadable
    if not draft.coefficients and not draft.constants:
        reasons = listing(f"{name}, since {reason}" for name, reason in draft.left_out.items())
        raise InputError(
            f'{table.source}: column "{guess.roles["choice"]}" holds the choice, but no column can explain it. '
            + (f"Left out: {reasons}." if reasons else "Add the attributes of the alternatives.")
        )
    while True:
        text = model_text(draft, table.source)
        try:
            # The table is read afresh, so that the warnings are only about the columns that the model uses.
            result = fit(model_from_keys(tomllib.loads(text)), path, progress=False)
        except InputError as error:
            return Starter(text, error)
        n_free = len(result.estimates) - len(draft.held)
        if not result.unidentified or n_free == 1 or len(draft.held) == _MOST_HELD:
            return Starter(text, result)
        draft.held.append(_least_missed(result, draft))


def _least_missed(result: Result, draft: Draft) -> str:
    """The unidentified parameter to hold: a constant if there is one, since attributes say more, else the last."""
    constants = [name for name in result.unidentified if name.startswith(f"{draft.constants}_")]
    return (constants or result.unidentified)[-1]
