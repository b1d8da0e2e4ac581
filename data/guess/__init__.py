"""Guessing how a table of choices is laid out, for `choicezoo init`."""
