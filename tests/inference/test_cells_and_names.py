"""Missing-value codes, opt-outs, text among the respondents' columns, and names that are not plain words."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support.cases import COLUMNS, balanced, model, simulated

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIXED = {"a": "fixed", "b": "fixed"}
PLAIN = model("a*x + b*y", FIXED)
TABLE = simulated(PLAIN, {"a": 1, "b": -1}, respondents=80)
CODED = TABLE.assign(y=TABLE["y"].mask(TABLE.index.isin([4, 300]), -99))


def same(first, second):
    assert (first.converged, second.converged) == (True, True)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(np.sort(first.estimates), np.sort(second.estimates), atol=1e-4)


@pytest.mark.parametrize("term", ["b*y", "b*y*x", "b*(y > 0.5)", "b*y**2", "exp(b*y/100)"])
def test_a_code_that_is_used_as_a_number_is_named_with_its_row(term):
    (warning,) = (w for w in cz.fit(model(f"a*x + {term}", FIXED), CODED).warnings if "-99" in w)
    assert 'row 4: -99 in column "y"' in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"utility": "a*x + b*y*(y != -99)"},
        {"utility": "a*x + b*y*(y > -50)"},
        {"utility": "a*x + b*max(y, -5)"},
        {"utility": "a*x + b*(y < -50)*x"},
        {"keep": "all(y != -99)"},
        {"available": "y > -99 or chosen", "keep": "all(y > -99 or not chosen)"},
    ],
)
def test_a_code_that_the_model_guards_against_is_not(keys):
    result = cz.fit(
        cz.MixedLogit(coefficients=FIXED, columns=COLUMNS, **{"utility": "a*x + b*y"} | keys), CODED
    )
    assert not any("missing value" in warning for warning in result.warnings)


def test_a_code_in_new_data_is_warned_of_at_once():
    with pytest.warns(UserWarning, match='-99 in column "y"'):
        cz.fit(PLAIN, TABLE).shares(CODED)


def test_a_declared_code_is_an_empty_cell(tmp_path):
    with pytest.raises(cz.InputError, match='row 4: column "y" has a missing value'):
        cz.fit(model("a*x + b*y", FIXED, missing={"y": -99}), CODED)
    whole = CODED.groupby(["id", "task"]).filter(lambda task: (task["y"] != -99).all())
    for table, codes in (
        (CODED, [-99, 999]),
        (CODED.astype({"y": object}).replace(-99, "refused"), ["Refused"]),
    ):
        result = cz.fit(model("a*x + b*y", FIXED, missing={"y": codes}, keep="all(y != '')"), table)
        same(result, cz.fit(PLAIN, whole))
        result.save(tmp_path / "fit.json")
        assert cz.load(tmp_path / "fit.json").predict(table).index.equals(whole.index)
    assert (CODED["y"] == -99).sum() == 2


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_value_that_is_labelled_as_no_answer_is_warned_of(suffix, tmp_path):
    table, file = TABLE.assign(y=TABLE.index % 5 + 1 + (TABLE.index == 9)), tmp_path / f"a.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(table, str(file), variable_value_labels={"y": {6: "Don't know"}})
    (warning,) = cz.fit(PLAIN, file).warnings
    assert """row 10: 6 in column "y" is labelled "Don't know\"""" in warning


def with_opt_out(price, colour):
    random = np.random.default_rng(5)
    table = TABLE.assign(price=np.exp(TABLE["y"] / 2), colour=random.integers(1, 4, len(TABLE)))
    table = table.astype({"price": object, "colour": object})
    table.loc[table["alt"] == 2, ["price", "colour"]] = price, colour
    return table


@pytest.mark.parametrize("cells", [(None, None), (0, 0), ("NA", "n/a")])
@pytest.mark.parametrize(
    "utility",
    [
        "(alt != 2) * (p*price + c(colour)) + stay*(alt == 2)",
        "(alt < 2) * p * price**k + c(colour)*(1 - (alt == 2)) + stay*(alt == 2)",
        "where(alt == 2, stay, p*boxcox(price, k) + c(colour))",
        "stay*(alt == 2) + (alt != 2) * (p*log(price) + exp(k*price) * c(colour))",
    ],
)
def test_the_cells_of_an_opt_out_cannot_matter(utility, cells):
    coefficients = dict.fromkeys(re.findall(r"\b(?:p|k|stay)\b", utility), "fixed")
    specification = model(utility, coefficients | {"c": cz.Fixed(effects=[1, 2, 3])})
    found, filled = (cz.fit(specification, with_opt_out(*pair)) for pair in (cells, (2.5, 3)))
    assert found.log_likelihood == pytest.approx(filled.log_likelihood, abs=1e-6)
    assert found.warnings == filled.warnings


def test_sawtooths_zeros_need_no_guard_and_any_other_unlisted_level_is_refused():
    coefficients = {"p": "fixed", "stay": "fixed", "c": cz.Fixed(effects=[1, 2, 3])}
    bare = model("p*price + c(colour) + stay*(alt == 2)", coefficients)
    guarded = model("(alt != 2) * (p*price + c(colour)) + stay*(alt == 2)", coefficients)
    table = with_opt_out(0, 0)
    same(cz.fit(bare, table), cz.fit(guarded, table))
    with pytest.raises(cz.InputError, match=r"opt-out, multiply the term by \(alt != '2'\)"):
        cz.fit(bare, with_opt_out(None, None))
    table.loc[0, "colour"] = 0
    for specification in (bare, guarded):
        with pytest.raises(cz.InputError, match='row 0: "0" in "colour" is not a level'):
            cz.fit(specification, table)


def test_a_wide_opt_out_needs_no_columns():
    long = with_opt_out(0, 0)
    wide = long.query("alt < 2").pivot(index=["id", "task"], columns="alt", values="price")
    wide = wide.add_prefix("price").assign(pick=long.query("chosen == 1")["alt"].to_numpy())
    coefficients = {"p": "fixed", "stay": "fixed"}
    utility = "('{alt}' != '2') * p*price{alt} + stay*({alt} == 2)"
    same(
        cz.fit(cz.MixedLogit(utility, coefficients, {"choice": "pick"}, alternatives=[0, 1, 2]), wide),
        cz.fit(model("p*price + stay*(alt == 2)", coefficients), long),
    )


PEOPLE = TABLE.assign(group=np.array(["young", "old", "in between"])[TABLE["id"] % 3])
DUMMIES = PEOPLE.assign(
    old=PEOPLE["group"] == "old", young=PEOPLE["group"] == "young", far=PEOPLE["income"] ** 2
)


@pytest.mark.parametrize(
    ("written", "columns"),
    [
        (["group"], ["old", "young"]),
        (["(group == 'old')"], ["old"]),
        (["income**2", "group == 'young'"], ["far", "young"]),
    ],
)
def test_shifts_take_text_and_expressions(written, columns, tmp_path):
    found, expected = (
        cz.fit(model("a*x + b*y", {"a": cz.Fixed(shifts=shifts), "b": "fixed"}), table)
        for shifts, table in ((written, PEOPLE), (columns, DUMMIES))
    )
    same(found, expected)
    found.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(
        cz.load(tmp_path / "fit.json").shares(PEOPLE.query("group == 'old'")),
        expected.shares(DUMMIES.query("old")),
        atol=1e-5,
    )
    pd.testing.assert_frame_equal(
        found.elasticities(PEOPLE, "y"), expected.elasticities(DUMMIES, "y"), atol=1e-5
    )


def test_membership_takes_them_too():
    def classes(membership, **keys):
        return model("a*x + b*y", {"a": "by-class", "b": "fixed"}, classes=2, membership=membership, **keys)

    truth = {"a[1]": 3, "a[2]": -1, "b": -1, "share[1]": 0.6, "share[2].old": 1, "share[2].young": -1}
    table = cz.simulate_choices(classes(["old", "young"]), DUMMIES, truth).table
    expected = cz.fit(classes(["old", "young"]), table, starts=2)
    for written in (["group"], ["group == 'old'", "group == 'young'"]):
        same(cz.fit(classes(written), table, starts=2), expected)


def test_the_categories_of_a_text_column_are_the_fits_own():
    coefficients = {"a": cz.Fixed(shifts=["group"]), "b": "fixed"}
    result = cz.fit(model("a*x + b*y", coefficients, keep="group != 'in between'"), PEOPLE)
    assert list(result.estimates.index) == ["a", "b", "a.group_young"]
    with pytest.raises(cz.InputError, match=r'"yong" in "group" is not one of its categories.*"young"'):
        result.shares(PEOPLE.replace("young", "yong"))
    with pytest.raises(cz.InputError, match=r'group = \["in between", "old", "young"\]'):
        cz.simulate_choices(model("a*x + b*y", coefficients), PEOPLE, {"a": 1, "b": 1, "a.group": 0})
    declared = model("a*x + b*y", coefficients, categories={"group": ["young", "old"]}, keep="id % 3 < 2")
    assert cz.fit(declared, PEOPLE).estimates["a.group_old"] == pytest.approx(
        -result.estimates["a.group_young"], abs=1e-4
    )


@pytest.mark.parametrize(
    "levels", [["1 yr", "<1 yr", ">1 yr"], ["A", "A+", "A-"], ["none", "$5", "€5"], [0, -1.5, "_1_5"]]
)
def test_levels_that_differ_only_in_signs_fit_and_are_printed_as_spelled(levels):
    index = np.digitize(TABLE["x"], [-0.5, 0.5])
    found, expected = (
        cz.fit(
            model("w(level)", {"w": cz.Fixed(dummy=some)}), TABLE.assign(level=np.array(some, object)[index])
        )
        for some in (levels, ["p", "q", "r"])
    )
    np.testing.assert_allclose(found.estimates, expected.estimates, atol=1e-5)
    assert all(str(level) in found.to_text() for level in levels[1:])
    first, second = found.estimates.index
    assert found.delta_method(f"{second} - {first}")["estimate"].item() == pytest.approx(
        np.diff(found.estimates)
    )


def test_a_level_keeps_its_plain_name_and_is_printed_as_spelled():
    table = TABLE.assign(level=np.where(TABLE["x"] > 0, "£5 a day", "free"))
    result = cz.fit(model("w(level)", {"w": cz.Fixed(dummy=["free", "£5 a day"])}), table)
    assert list(result.estimates.index) == ["w__5_a_day"]
    assert "£5 a day" in result.to_text()


@pytest.mark.parametrize("name", ["lambda", "class", "from", "pass"])
def test_a_python_keyword_is_a_name(name):
    expected = cz.fit(PLAIN, TABLE)
    result = cz.fit(model(f"{name}*x + b*y", {name: "fixed", "b": "fixed"}), TABLE)
    same(result, expected)
    assert result.delta_method(f"2*{name}")["estimate"].item() == pytest.approx(2 * expected.estimates["a"])
    same(cz.fit(model(f"a*{name} + b*y", FIXED), TABLE.rename(columns={"x": name})), expected)
    assert cz.fit(model(f"{name}(alt)", {name: cz.Fixed(dummy=[0, 1, 2])}), TABLE).converged


def test_long_data_need_no_column_of_alternatives():
    specification = cz.MixedLogit(
        "a*x + b*y", FIXED, {"respondent": "id", "task": "task", "choice": "chosen"}
    )
    ragged = TABLE.query("chosen == 1 or alt < 2 or task < 3")
    table, expected = ragged.drop(columns="alt").sort_values(["task"], kind="stable"), cz.fit(PLAIN, ragged)
    result = cz.fit(specification, table)
    same(result, expected)
    found = result.predict(table)
    assert found["alternative"].tolist() == [
        str(place + 1) for place in table.groupby(["id", "task"]).cumcount()
    ]
    np.testing.assert_allclose(
        found["probability"], expected.predict(ragged)["probability"][table.index], atol=1e-5
    )
    assert list(result.elasticities(table, "y").index.levels[0]) == ["1", "2", "3"]
    assert result.surplus_change(table, table.eval("y = y + 1"), "b")["estimate"].item() == pytest.approx(-1)
    again = cz.simulate_choices(specification, table, result).table
    assert list(again) == list(table)
    assert set(again.groupby(["id", "task"])["chosen"].sum()) == {1}


def test_a_nest_scale_may_go_under_1_on_request():
    keys = {"nests": {"n": [0, 1]}, "bound_nests": False}
    nested = model("a*x + b*y", FIXED, **keys)
    table = cz.simulate_choices(nested, balanced(300, 8), {"a": 1, "b": -1, "nest.n": 0.5}).table
    result = cz.fit(nested, table)

    a, b, scale = result.estimates[["a", "b", "nest.n"]]
    utility = (a * table["x"] + b * table["y"]).to_numpy().reshape(-1, 3)
    inside = np.exp(scale * utility[:, :2])
    nest = inside.sum(axis=1, keepdims=True) ** (1 / scale)
    odds = np.hstack([nest * inside / inside.sum(axis=1, keepdims=True), np.exp(utility[:, 2:])])
    chosen = (odds / odds.sum(axis=1, keepdims=True)).ravel()[table["chosen"] == 1]
    assert result.log_likelihood == pytest.approx(np.log(chosen).sum())
    assert abs(scale - 0.5) < 3 * result.summary().loc["nest.n", "std_err"]
    assert ["not consistent with utility maximisation" in warning for warning in result.warnings] == [True]
    assert result.likelihood_ratio(cz.fit(PLAIN, table))["on_boundary"] == 0
    assert "bound_nests = false" in cz.fit(model("a*x + b*y", FIXED, nests=keys["nests"]), table).warnings[0]
