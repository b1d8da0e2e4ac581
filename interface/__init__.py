"""Discrete choice models on PyTensor, PyMC and ArviZ.

The names in `__all__` are the public interface. Each is imported when it is first used, so that the command
starts at once.
"""

from importlib import import_module

import lazy_loader

_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return import_module("importlib.metadata").version(__name__) if name == "__version__" else _load(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
