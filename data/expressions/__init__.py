"""The expression language of utilities, availability and row filters."""
