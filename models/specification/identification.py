"""What the answers cannot determine, and what to do about it."""

from collections.abc import Sequence

from choicezoo.data.errors import InputError, listing
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.model import ChoiceModel


def require_answers(setup: Setup) -> None:
    """Refuse a parameter that needs an answer that nobody gave, such as the cut of an empty level."""
    model = setup.model
    gaps = [
        (outcome.named, outcome.named.outcome.undetermined(outcome.choices)) for outcome in setup.outcomes
    ]
    for named, found in gaps:
        for reason, own in found.items():
            names = {named.full_name(name) for name in own} - {*model.hold, *model.priors}
            free = [parameter for parameter in named.parameters if parameter.name in names]
            # Items that share a parameter can make up for each other.
            if free and all(reason in theirs for other, theirs in gaps if free[0] in other.parameters):
                raise InputError(
                    f"{setup.choices.table.source}: {listing([p.name for p in free])} "
                    f"{'is' if len(free) == 1 else 'are'} not identified, because {reason}"
                )


def normalisations(model: ChoiceModel, names: Sequence[str]) -> list[str]:
    """Advice on these unidentified parameters that comes from the kinds of outcome and from latent variables."""
    advice = [
        named.outcome.normalisation
        for named in model.named_outcomes
        if len(model.named_outcomes) == 1 or any(parameter.name in names for parameter in named.parameters)
    ]
    for parameter in model.parameters if len(model.named_outcomes) > 1 else ():
        name = parameter.coefficient
        if parameter.name in names and parameter.kind == "sigma":
            advice.append(
                f"A latent variable needs a scale: hold {parameter.name} or one of its loadings at 1."
            )
        elif (
            parameter.name in names
            and parameter.kind == "location"
            and model.tastes.coefficients[name].levels
        ):
            advice.append(f"A latent variable needs an origin: hold {parameter.name} at 0, or one intercept.")
    return list(dict.fromkeys(filter(None, advice)))
