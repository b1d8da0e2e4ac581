"""What a fit and a sampler both do before they look for a maximum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from choicezoo.inference.msl.diagnose import check_before, wrong_signs
from choicezoo.models.integration.start_values import Pilot, pilot
from choicezoo.models.specification.binding import Setup
from choicezoo.models.specification.space import Space

if TYPE_CHECKING:
    from choicezoo.inference.msl.log_prior import LogPrior


class Prepared(NamedTuple):
    pilot: Pilot
    prior: "LogPrior | None"
    warnings: list[str]


def prepare(
    setup: Setup, space: Space, estimator: str, start: Mapping[str, float], with_prior: bool
) -> Prepared:
    """Refuse what cannot be estimated, and find start values for the parameters that `start` lacks."""
    doubts = check_before(setup, estimator)
    if with_prior and setup.choices.strata is not None:
        doubts.append(
            "With [population_shares], a posterior treats the weights as counts of respondents, so its sds and "
            "intervals do not allow for the sampling. The standard errors of fit do."
        )
    first, prior = pilot(setup, start), None
    if with_prior:
        from choicezoo.inference.msl.log_prior import LogPrior  # which waits for PyMC

        # The default priors must not depend on where the search starts.
        prior = LogPrior(space, pilot(setup, {}) if start else first)
        first = replace(first, start=prior.inside(first.start))
    return Prepared(first, prior, [*wrong_signs(setup, first), *doubts])
