"""Programs that release 1 ran, and that a later feature could refuse, still run."""

import numpy as np
import pandas as pd
import pytest

import choicezoo as cz

MODES = ["bus", "rail", "tram", "metro", "car", "taxi"]


def nested_logit(names):
    members = (["bus", "rail"], ["tram", "metro"], ["car", "taxi"])
    columns = cz.Columns(task="task", alternative="mode", choice="chosen")
    return cz.MixedLogit("b*x", {"b": "fixed"}, columns, nests=dict(zip(names, members, strict=True)))


@pytest.mark.parametrize("names", [("tram", "bus", "road"), ("tram", "car", "bus")])
def test_nests_may_be_named_after_members_of_each_other_in_long_data(names):
    rows = pd.MultiIndex.from_product([range(800), MODES], names=["task", "mode"])
    tasks = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(rows))}, rows)

    def simulated_and_fitted(names):
        truth = {"b": 1} | {f"nest.{name}": scale for name, scale in zip(names, (2, 1.5, 1.8), strict=True)}
        table = cz.simulate_choices(nested_logit(names), tasks, truth, seed=1).table
        return cz.fit(nested_logit(names), table)

    clashing, plain = simulated_and_fitted(names), simulated_and_fitted(("far", "near", "road"))
    assert clashing.converged
    np.testing.assert_allclose(clashing.estimates, plain.estimates)
    np.testing.assert_allclose(clashing.predict(tasks)["probability"], plain.predict(tasks)["probability"])
