"""The members of the zoo. To add one, write its file and list it in `OUTCOMES`."""

from choicezoo.data.errors import InputError, one_of
from choicezoo.models.keys import as_table, from_keys
from choicezoo.models.zoo.best_worst import BestWorstLogit
from choicezoo.models.zoo.correlated_probit import CorrelatedProbit
from choicezoo.models.zoo.custom import CustomOutcome
from choicezoo.models.zoo.logit import Logit
from choicezoo.models.zoo.mdcev import MdcevOutcome
from choicezoo.models.zoo.nested import NestedLogit
from choicezoo.models.zoo.normal import NormalOutcome
from choicezoo.models.zoo.ordered import OrderedOutcome
from choicezoo.models.zoo.outcome import Outcome
from choicezoo.models.zoo.poisson import Poisson
from choicezoo.models.zoo.probit import Probit
from choicezoo.models.zoo.ranked import RankedLogit
from choicezoo.models.zoo.regret import RegretLogit

OUTCOMES: dict[str, type[Outcome]] = {
    "logit": Logit,
    "probit": Probit,
    "ranked": RankedLogit,
    "best-worst": BestWorstLogit,
    "regret": RegretLogit,
    "ordered": OrderedOutcome,
    "normal": NormalOutcome,
    "poisson": Poisson,
    "mdcev": MdcevOutcome,
    "custom": CustomOutcome,
}


def as_outcome(given: object) -> Outcome:
    """The outcome with these keys. Its kind is logit unless it says otherwise."""
    if isinstance(given, Outcome):
        return given
    keys = as_table("an outcome", given)
    kind = one_of("kind", keys.pop("kind", "logit"), OUTCOMES)
    covariance = keys.pop("covariance", None)
    if covariance is not None and kind != "probit":
        raise InputError('covariance is for kind = "probit". In a logit, use [nests] or error components.')
    if nests := as_table("[nests]", keys.pop("nests", {})):
        if kind != "logit":
            raise InputError(
                "[nests] are for a logit. In a probit, give a nest's alternatives an error component."
            )
        return from_keys(NestedLogit, keys | {"nests": nests}, "a logit outcome")
    keys.pop("bound_nests", None)  # with no nests, there is nothing to bound
    if covariance is not None and one_of("covariance", covariance, ("independent", "full")) == "full":
        return from_keys(CorrelatedProbit, keys, "a probit outcome")
    return from_keys(OUTCOMES[kind], keys, f"a {kind} outcome")
