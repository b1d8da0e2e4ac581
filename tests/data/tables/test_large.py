"""A Parquet file that is read a column at a time gives what the same file gives when it is read whole."""

import gc
import os
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from support.cases import model, simulated

import choicezoo as cz
from choicezoo.data.tables import read
from choicezoo.models.specification import bound_outcome

MODEL = model(
    "a*x + b*y*(kind == 'new') + c*w", {"a": "normal", "b": "normal", "c": cz.Normal(shifts=["income"])}
)


@pytest.fixture
def frame():
    plain = model("a*x + b*y + c*w", dict.fromkeys("abc", "normal"))
    table = simulated(plain, {parameter.name: 1 for parameter in plain.parameters}, 120)
    return table.assign(kind=np.where(table["task"] % 3, "new", "old")).sample(frac=1, random_state=0)


@pytest.fixture
def file(frame, tmp_path):
    frame.to_parquet(path := tmp_path / "choices.parquet", index=False, row_group_size=500)
    return path


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(read, "LARGE_ROWS", 1)
    monkeypatch.setattr(bound_outcome, "_ROWS_AT_ONCE", 700)


def test_a_fit_and_its_predictions_have_the_same_digits(file, request):
    whole = cz.fit(MODEL, file)
    expected = whole.predict(file)
    request.getfixturevalue("all_large")
    table = read.read_table(file)
    large = cz.fit(MODEL, table)
    assert table.is_large
    assert table._whole is None
    assert (large.estimates.tolist(), large.data_hash) == (whole.estimates.tolist(), whole.data_hash)
    pd.testing.assert_frame_equal(large.predict(file), expected)


@pytest.mark.usefixtures("all_large")
def test_a_column_that_nobody_holds_is_let_go_and_read_again(file, frame):
    table = read.read_table(file)
    held = [weakref.ref(x) for x in (table.numbers("x"), table.labels("id"))]
    gc.collect()
    assert [reference() for reference in held] == [None, None]
    for own in (table, pickle.loads(pickle.dumps(table))):
        assert own.numbers("x").tolist() == frame["x"].tolist()
        assert own.labels("id").codes.tolist() == frame["id"].tolist()


@pytest.mark.usefixtures("all_large")
def test_a_missing_value_is_refused_by_its_row(file, frame):
    frame.assign(x=frame["x"].mask(np.arange(len(frame)) == 1500)).to_parquet(file, index=False)
    with pytest.raises(cz.InputError, match='row 1501: column "x" has a missing value'):
        cz.fit(MODEL, file)


@pytest.mark.usefixtures("all_large")
def test_cells_that_are_declared_missing_stay_so(file, frame):
    table = read.read_table(file)
    table.declare_missing("task", ["2"])
    assert np.isnan(table.numbers("task")).tolist() == (frame["task"] == 2).tolist()


@pytest.mark.usefixtures("all_large")
def test_ids_in_the_index_are_still_columns(file, frame):
    frame.set_index("id").to_parquet(file)
    assert read.read_table(file).numbers("id").tolist() == frame["id"].tolist()


@pytest.mark.usefixtures("all_large")
def test_a_file_that_changes_between_two_columns_is_refused(file, frame):
    table = read.read_table(file)
    table.numbers("x")
    frame[::-1].to_parquet(file, index=False)
    os.utime(file, ns=(0, 0))
    with pytest.raises(cz.InputError, match="has changed since it was opened"):
        table.numbers("y")
