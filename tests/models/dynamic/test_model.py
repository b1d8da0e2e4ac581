import json

import numpy as np
import pytest
from dynamic.worlds import STEPS, machines
from scipy import sparse

from choicezoo.data.errors import InputError
from choicezoo.models.files import model_from_keys

WORLD = machines()
KEEP, RENEW = WORLD.matrices
NAMED = {"columns": {"unit": "id", "period": "t", "choice": "d"}, "states": {"x": 3, "s": 2}}
TYPED = NAMED | {"utility": {"keep": "-wear*x*s", "renew": "-price"}, "types": {"variable": "s"}}


def matrices(keep, renew=RENEW):
    return {"transition": {"matrices": {"keep": keep, "renew": renew}}}


@pytest.mark.parametrize(
    "changes",
    [
        matrices(sparse.csc_matrix(KEEP), RENEW.tolist()),
        {"transition": "frequencies", "discount": "estimate", "horizon": 4, "hold": {"discount": 0.8}},
        TYPED | {"transition": {"renewal": "renew", "rate": 0.5}, "start": {"s[1].constant": 1.0}},
    ],
)
def test_a_model_survives_json(changes):
    model = WORLD.model(**changes)
    assert model_from_keys(json.loads(json.dumps(model.to_dict()))) == model
    assert model != WORLD.model(**changes | matrices(np.eye(model.space.size), np.eye(model.space.size)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (matrices(KEEP * [[1], [0.9], [1]]), r'"keep": the row of x=1 sums to 0.9, and must sum to 1'),
        (matrices(KEEP.T), "transpose it"),
        (matrices(KEEP[:2]), "a row and a column for each of the 3 states"),
        (matrices([[2, -1, 0]] * 3), "holds -1 in the row of x=0"),
        (matrices(KEEP * np.nan), "holds nan"),
        (matrices("identity"), "must be a square matrix of numbers"),
        ({"transition": {"matrices": {"keep": KEEP}}}, "one matrix for each choice"),
        ({"transition": STEPS | {"probabilities": [0.5, 0.4]}}, "sum to 0.9, and must sum to 1"),
        ({"transition": STEPS | {"renewal": "renw"}}, 'Did you mean "renew"'),
        ({"transition": {"increment": "step"}}, "takes one of"),
        ({"transition": {"renewal": "renew", "rate": "x"}}, 'cannot use "x"'),
        ({"transition": {"renewal": "renew", "rate": 0}}, "must be above 0"),
        ({"discount": 1}, "below 1 with an infinite horizon"),
        ({"discount": 95, "horizon": 3}, "not a rate or a percentage"),
        ({"discount": "fixed"}, 'a number, or "estimate"'),
        ({"states": 10**7, "horizon": 100}, "above the limit"),
        (NAMED | {"states": {"x": [2, 1, 0]}}, "increasing order"),
        ({"states": {"x": 3}}, "has no use for state"),
        ({"utility": {"keep": "-wear*t", "renew": "-price"}}, "needs a finite horizon"),
        ({"utility": {"keep": "-wear*age", "renew": "-price"}}, '"age" is neither a coefficient nor a state'),
        ({"utility": {"keep": "-wear*x", "renew": "0"}}, "no utility uses price"),
        ({"coefficients": {"wear": "normal", "price": "fixed"}}, 'only "fixed" coefficients'),
        ({"coefficients": {"wear": "fixed", "price": "fixed", "x": "fixed"}}, '"x" has two uses'),
        (TYPED | {"transition": {"s": "frequencies"}}, 'must leave "s" as it is'),
        (NAMED | {"types": {"variable": "s"}, "transition": STEPS}, 'no utility uses "s"'),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        WORLD.model(**changes)


@pytest.mark.parametrize(
    ("changes", "values", "message"),
    [
        ({}, {"wear": 1}, "no value for price"),
        ({}, WORLD.truth | {"prize": 1}, 'Did you mean "price"'),
        ({}, WORLD.truth | {"discount": 1.0}, "below 1"),
        ({"transition": STEPS}, WORLD.truth, "transitions are to be estimated"),
        ({"utility": {"keep": "wear*log(x)", "renew": "price"}}, WORLD.truth, "not finite at x=0"),
    ],
)
def test_a_model_that_cannot_be_solved_says_why(changes, values, message):
    with pytest.raises(InputError, match=message):
        WORLD.model(**changes).solve(values)
