"""choicezoo predict"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from typer import Argument, Option

from choicezoo.cli.shared import DataFile, TableOut, check_table_out, put_table
from choicezoo.data.errors import InputError

if TYPE_CHECKING:  # at run time, only the result's own family is imported
    from choicezoo.inference.demand.result import DemandResult
    from choicezoo.inference.post.result import ChoiceResult


def predict(
    result: Annotated[Path, Argument(metavar="RESULT", help="What fit or sample saved with --out.")],
    data: DataFile,
    given: Annotated[Path | None, Option(metavar="FILE", help="Condition on these earlier choices.")] = None,
    shares: Annotated[bool, Option("--shares", help="Give each alternative's share instead.")] = False,
    scenario: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Set this table's shares beside DATA's. Repeat it.")
    ] = None,
    agents: Annotated[
        Path | None, Option(metavar="FILE", help="A demand model's table of consumers.")
    ] = None,
    out: TableOut = None,
) -> None:
    """Predict choice probabilities or shares.

    The data need no choice column.
    """
    import pandas as pd

    from choicezoo.inference.families import load

    others = scenario or []
    check_table_out(out, result, data, given, agents, *others)
    found = load(result)
    if found.model.kind == "dynamic":
        raise InputError(
            "a dynamic model predicts by state, not by row. In Python, use choicezoo.load(...).solve()."
        )
    if found.model.kind == "demand":
        if not others or given is not None:
            raise InputError(
                "a demand model predicts from the observed markets in DATA and a --scenario, with no --given."
            )
        demand = cast("DemandResult", found)
        table = pd.DataFrame({str(path): demand.predict(data, path, agents=agents) for path in others})
    elif agents is not None:
        raise InputError("--agents is for demand models.")
    elif shares or others:
        scenarios = {str(path): path for path in (data, *others)} if others else data
        table = cast("ChoiceResult", found).shares(scenarios, given=given)
    else:
        table = cast("ChoiceResult", found).predict(data, given=given).reset_index(drop=True)
    put_table(table if isinstance(table.index, pd.RangeIndex) else table.reset_index(), out)
