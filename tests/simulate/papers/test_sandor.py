import numpy as np
import pandas as pd
import pytest
from support.command import choicezoo, typeset

from choicezoo.simulate.papers.sandor import processes, published, tables


def test_the_quick_study_writes_four_tables_and_an_appendix_that_compiles(tmp_path):
    run = choicezoo("replicate", "sandor", "--quick", "--workers", 1, "--out", tmp_path)
    assert run.status == 0
    results = pd.read_parquet(tmp_path / "results.parquet")
    assert results["value"].notna().all()
    sizes = results.groupby(["table", "sample"])["size"].first()
    assert [sizes[table, "Net"] for table in "1234"] == [23**2, 8**3, 32**2, 19**2]
    error = (
        (results["value"] / results["truth"] - 1)
        .abs()
        .groupby([results["table"], results["sample"]])
        .median()
    )
    assert error.xs("Net", level="sample").max() < 0.25
    text = typeset(tmp_path / "appendix.tex")
    assert all(f"Table {table}: {title}" in text for table, title in tables.TITLES.items())


def test_bias_sd_and_ratio_follow_their_definitions():
    rows = {"sample": ["Net", "Net", "MCr", "MCr"], "value": [0.0, 8.0, 11.0, -9.0], "size": 1}
    found = tables.errors(pd.DataFrame(rows).assign(table="1", data_set=0, truth=1.0))
    assert found[["bias", "sd", "rmse", "ratio"]].values.tolist() == [[3, 4, 5, 0.5], [0, 10, 10, 1]]


@pytest.mark.parametrize(
    ("table", "size", "larger"), [(1, 529, 3072), (2, 512, 1536), (3, 1024, 2048), (4, 361, 650)]
)
def test_a_ratio_of_one_gives_the_papers_claimed_saving(table, size, larger):
    assert tables.saving(1, size, larger) == pytest.approx(published.SAVINGS[table], abs=0.7)


def test_the_published_figures_are_consistent_with_each_other():
    for table, samples in published.ERRORS.items():
        bias, sd, rmse = np.array(list(samples.values())).T
        np.testing.assert_allclose(np.hypot(bias, sd), rmse, rtol=0.025)
        ratios = np.array(samples["Net"])[:, 2] / np.array(samples["MCr"])[:, 2]
        np.testing.assert_allclose(
            ratios, np.quantile(published.RATIOS[table, "Net"], [0, 0.5, 1]), rtol=0.02
        )


def test_the_markets_have_the_papers_variances_and_supports():
    model, products = zip(*(processes.market("2", seed) for seed in range(10)), strict=True)
    assert pd.concat(products)["xi"].var() == pytest.approx(0.25, rel=0.15)
    assert np.var(model[0].demographics["d1"].values) == pytest.approx(4, rel=0.15)
    assert [len(entry.values) for entry in processes.market("1", 0)[0].demographics.values()] == [
        30,
        3,
        3,
        3,
        3,
    ]
