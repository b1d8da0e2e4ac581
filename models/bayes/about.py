"""What a posterior says about itself, so that it can be read as a result without the model or the data."""

from collections.abc import Mapping, Sequence

from choicezoo.data.stored import JsonObject, library_versions
from choicezoo.models.bayes.priors import Priors
from choicezoo.models.specification.binding import Setup

# The attribute of a tree from `sample`, and the constant data of a `pm.Model`, that hold it as JSON.
ATTRIBUTE = "choicezoo"
FORMAT = "choicezoo posterior"
FORMAT_VERSION = 1


def about(
    setup: Setup, priors: Priors, settings: Mapping[str, object], warnings: Sequence[str]
) -> JsonObject:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": setup.model.to_dict(),
        "settings": settings,
        "priors": priors.descriptions(),
        "warnings": list(warnings),
        "data_hash": setup.choices.table.digest(),
        "n_tasks": setup.choices.n_tasks,
        "n_respondents": setup.choices.n_respondents,
        "versions": library_versions(),
        "alternatives": setup.choices.alternatives,
    }
