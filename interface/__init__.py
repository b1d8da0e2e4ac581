"""Discrete choice models on PyTensor, PyMC and ArviZ.

The names here are the public interface. Each is imported when it is first used, so that the command starts
at once.
"""

from importlib import import_module
from typing import Any

_MODULES = {
    "data.errors": ["InputError"],
    "data.choices.layout": ["Columns"],
    "models.files": ["read_model"],
    "models.specification.mixed": ["MixedLogit", "MixedProbit"],
    "models.specification.distributions": [
        "Fixed", "Normal", "Lognormal", "CensoredNormal", "Uniform", "Triangular", "JohnsonSB",
    ],
    "models.draws.catalogue": ["points"],
    "models.draws.halton": ["Halton"],
    "models.draws.lattice": ["Lattice"],
    "models.draws.nets": ["Net"],
    "models.demand.model": ["Demand"],
    "models.dynamic.model": ["DynamicLogit"],
    "simulate.designs.design": ["design"],
    "inference.families": ["fit", "load"],
    "inference.bayes.sample": ["sample"],
    "inference.bayes.posterior": ["as_result"],
    "inference.results.comparison": ["compare"],
    "inference.results.export": ["export"],
    "inference.results.result": ["Result", "Interrupted"],
    "simulate.choices": ["simulate_choices"],
    "simulate.studies.recovery": ["recovery"],
    "simulate.papers.catalogue": ["replicate"],
}  # fmt: skip
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
