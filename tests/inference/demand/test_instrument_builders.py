import doctest

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.data.markets import instruments
from choicezoo.models.demand import model

TABLE = pd.DataFrame(
    {"city": [*"abaab"], "firm": [1, 1, 2, 1, 2], "x": [0, 5, 1, 4, 5.5]}, index=[9, 7, 5, 3, 1]
)


def test_local_instruments_count_neighbours_within_one_sd_of_all_differences():
    # The differences are 1, 4, 3 and 0.5, each twice, so that their sd is 2.56.
    found = cz.differentiation_instruments(TABLE, ["x"], market="city", firm="firm")
    assert found.to_dict("list") == {"local_own_x": [0] * 5, "local_rival_x": [1, 1, 1, 0, 1]}
    assert found.index.equals(TABLE.index)


def test_a_market_too_large_to_hold_at_once_gives_the_same_sums():
    x = np.random.default_rng(0).normal(size=1500)
    found = cz.differentiation_instruments({"x": x}, ["x"], market=None, version="quadratic")
    np.testing.assert_allclose(found["quadratic_rival_x"], 1500 * ((x - x.mean()) ** 2 + x.var()))


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TABLE, {"characteristics": ["xx"]}, 'Did you mean "x"'),
        (TABLE, {"characteristics": []}, "is empty"),
        (TABLE, {"characteristics": [1]}, "name in quotes"),
        (TABLE, {"characteristics": ["log(x)"]}, "row 9: characteristics is not finite"),
        (TABLE.assign(firm=[1, None, 1, 1, 1]), {}, 'row 7: column "firm" is empty'),
    ],
)
def test_bad_input_is_refused(table, keys, message):
    with pytest.raises(cz.InputError, match=message):
        cz.blp_instruments(table, **{"characteristics": ["x"], "market": "city", "firm": "firm"} | keys)


@pytest.mark.parametrize("module", [instruments, model])
def test_the_docstrings_examples_hold(module):
    found = doctest.testmod(module)
    assert (found.failed, found.attempted > 0) == (0, True)
