"""A first model file for a table, for `choicezoo init`."""
