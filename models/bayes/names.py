"""Names for the variables of a `pm.Model` or a DataTree, which cannot take every name that a model can."""

from collections.abc import Collection

_SLASH = "\N{DIVISION SLASH}"
_DIMENSIONS = ("chain", "draw")


def variable_name(name: str, dimensions: Collection[str] = _DIMENSIONS) -> str:
    """The name itself, with a division slash for "/", and "_" after one that a dimension has.

    In a DataTree and in NetCDF, "/" parts the groups of a path. PyMC keeps a last "::" for nested models.
    """
    return name.replace("/", _SLASH) + "_" * (name in dimensions or name.endswith("::"))


def parameter_name(variable: str, known: Collection[str] = ()) -> str:
    """The inverse of `variable_name`, given the parameters' names."""
    if variable in known:
        return variable
    return next((name for name in known if variable_name(name) == variable), variable.replace(_SLASH, "/"))


def unused(name: str, taken: Collection[str]) -> str:
    """A name for a variable or dimension of ours, which gives way to the user's parameters."""
    while name in taken:
        name += "_"
    return name
