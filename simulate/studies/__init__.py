"""Running a grid of fits, summarising it and writing it up."""
