"""Model files."""

import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeGuard, cast

from choicezoo.data.errors import InputError, one_of
from choicezoo.data.files import PathLike
from choicezoo.data.tables.decode import decode, read_bytes
from choicezoo.models.keys import Model

if TYPE_CHECKING:
    from choicezoo.models.choice_models import ModelForPyMC
    from choicezoo.models.demand.model import Demand
    from choicezoo.models.dynamic.model import DynamicLogit


type AnyModel = ModelForPyMC | Demand | DynamicLogit

MAX_BYTES = 1_000_000

# Each kind of outcome in the zoo is a kind of model too.
_FAMILIES = ("demand", "dynamic")


def read_model(path: PathLike) -> "AnyModel":
    """Read a model from a TOML file. Nothing in the file is ever executed.

    Parameters
    ----------
    path
        The model file.

    Returns
    -------
    Model
        An object of the class that the file's `kind` names. The default kind is a `MixedLogit`.

    Examples
    --------
    >>> cz.read_model("examples/commute.toml").title
    'Mixed logit'
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the model must be a model or the path of its file, not {type(path).__name__}.")
    return cast("AnyModel", read_keys(path, "model file", model_from_keys))


def read_keys[T](path: PathLike, kind: str, build: Callable[[dict[str, object]], T]) -> T:
    """What `build` makes of a TOML file's keys. Every error names the file."""
    text = decode(read_bytes(Path(path).expanduser(), MAX_BYTES), str(path), [])
    try:
        return build(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        hint = (
            ' Put a key with brackets in quotes: "corr(a,b)" = 0.' if "'=' after a key" in str(error) else ""
        )
        raise InputError(f"{path} is not a valid TOML {kind}: {error}.{hint}") from None


def model_from_keys(keys: Mapping[str, object]) -> Model:
    """The inverse of `Model.to_dict`."""
    rest = dict(keys)
    kind = rest.pop("kind", "joint" if "outcomes" in rest else "logit")
    # Each family is imported only when it is used.
    if kind == "demand":
        from choicezoo.models.demand.model import Demand

        return Demand.from_dict(rest)
    if kind == "dynamic":
        from choicezoo.models.dynamic.model import DynamicLogit

        return DynamicLogit.from_dict(rest)
    from choicezoo.models.choice_models import CLASSES, Joint
    from choicezoo.models.more_choice_models import MORE_CLASSES
    from choicezoo.models.response_models import RESPONSE_CLASSES
    from choicezoo.models.zoo.catalogue import OUTCOMES

    kind = one_of("kind", kind, dict.fromkeys((*OUTCOMES, *CLASSES, *_FAMILIES)))
    classes = CLASSES | MORE_CLASSES | RESPONSE_CLASSES
    return classes[kind].from_dict(rest) if kind in classes else Joint.of_one(rest | {"kind": kind})


def as_model(model: Model | PathLike) -> Model:
    """The model, of whichever family. The next three functions tell which."""
    return model if isinstance(model, Model) else read_model(model)


def is_of_individual_answers(model: Model) -> TypeGuard["ModelForPyMC"]:
    """Unlike `isinstance`, this and the next two import no family."""
    return model.family == "choice"


def is_demand(model: Model) -> TypeGuard["Demand"]:
    return model.kind == "demand"


def is_dynamic(model: Model) -> TypeGuard["DynamicLogit"]:
    return model.kind == "dynamic"


def as_mixed(model: Model | PathLike, user: str, remedy: str) -> "ModelForPyMC":
    """A model of individual answers, for a function called `user` that takes no other."""
    found = as_model(model)
    if not is_of_individual_answers(found):
        raise InputError(
            f"{user} takes a logit or probit model, or another of individual answers, not a {found.kind} one. {remedy}"
        )
    return found
