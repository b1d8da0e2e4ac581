"""Long data with no column of alternatives, whose rows are known by their place in their task."""

from choicezoo.data.choices.keep import row_tasks
from choicezoo.data.choices.layout import Layout
from choicezoo.data.tables.ranks import places_within
from choicezoo.data.tables.table import Table

# What such a model has for `alternative` in its [columns].
PLACE = "place in task"


def number_places(table: Table, layout: Layout) -> None:
    """Add the column PLACE if the layout needs it. It counts before keep, so a dropped row renames no other."""
    columns = layout.columns
    if columns.alternative == PLACE and not table.has(PLACE):
        for role in ("respondent", "occasion", "task"):
            if name := getattr(columns, role):
                table.require(name, f"[columns] {role}")
        table.add_column(PLACE, places_within(row_tasks(table, layout)) + 1)
