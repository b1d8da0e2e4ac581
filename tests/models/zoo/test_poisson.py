import numpy as np
import pytest
from scipy import stats

import choicezoo as cz

MODEL = 'kind = "poisson"\nlog_rate = "a"\ncolumns = { response = "y" }\ncoefficients = { a = "fixed" }\n'


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    return tmp_path / "model.toml"


def test_the_rate_is_the_mean_count(model):
    counts = np.array([0, 3, 1, 7, 2, 2])
    result = cz.fit(model, {"y": counts})
    assert result.estimates["a"] == pytest.approx(np.log(counts.mean()), abs=1e-4)
    assert result.log_likelihood == pytest.approx(stats.poisson(counts.mean()).logpmf(counts).sum())


@pytest.mark.parametrize("cell", [-1, 1.5])
def test_what_is_not_a_count_is_refused_with_its_row(model, cell):
    with pytest.raises(cz.InputError, match=f"row 1: {cell} is not a count"):
        cz.fit(model, {"y": [1, cell, 3]})
