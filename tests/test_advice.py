"""A message's advice works when it is followed.

Each case makes a fault, names the advice that it must get, and then does what that says. Where the advice
spells out what to write, the case takes it from the message itself.
"""

import ast
import re
import tomllib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from support.cases import COLUMNS, balanced

import choicezoo as cz

KEYS = {"utility": "a*x + b*y", "coefficients": {"a": "fixed", "b": "fixed"}, "columns": COLUMNS}
_TASKS = balanced(60, 5).assign(alt=lambda t: np.array(["bus", "car", "rail"])[t["alt"]])
_MIXED = cz.MixedLogit(**KEYS | {"coefficients": {"a": "normal", "b": "fixed"}})
LONG = cz.simulate_choices(_MIXED, _TASKS, {"a.mu": 1, "a.sigma": 1, "b": -1}).table
LONG = LONG.assign(one=1, group=np.where(LONG["id"] % 2, "old", "young"), label="")
LONG["label"] = LONG["alt"].where(LONG["chosen"] == 1).groupby([LONG["id"], LONG["task"]]).transform("first")
CHOSEN, OTHER = (int(LONG.index[LONG["chosen"] == mark][0]) for mark in (1, 0))
PAIRS = cz.simulate_choices(cz.MixedLogit(**KEYS), balanced(60, 5, 2), {"a": 1, "b": -1}).table
_APART = cz.MixedLogit(**KEYS, nests={"n": ["bus", "car"]}, bound_nests=False)
APART = cz.simulate_choices(_APART, _TASKS, {"a": 1, "b": -1, "nest.n": 0.3}).table

WIDE = LONG.pivot(index=["id", "task", "label"], columns="alt", values=["x", "y"])
WIDE = WIDE.set_axis([f"{name}_{alt}" for name, alt in WIDE.columns], axis=1).reset_index()
AS_WIDE = {
    "table": WIDE,
    "utility": "a*x_{alt} + b*y_{alt}",
    "alternatives": ["bus", "car", "rail"],
    "columns": {"respondent": "id", "task": "task", "choice": "label"},
}


class Case(NamedTuple):
    """`fault` and `remedy` are keys of the model, with `table` and `options` for the fit."""

    fault: dict
    advice: str
    remedy: dict | Callable[..., dict]


def put(row, column, value, table=LONG):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return {"table": table}


def columns(**roles):
    return {"columns": {role: name for role, name in (COLUMNS | roles).items() if name}}


def tastes(**coefficients):
    return {"coefficients": KEYS["coefficients"] | coefficients}


def keep(condition):
    return tomllib.loads(f'keep = "{condition}"')


KEEP = r'keep = "(.*)"'
CASES = {
    "blank cell": Case(put(CHOSEN, "x", None), KEEP, keep),
    "NA cell": Case(put(CHOSEN, "x", "NA"), KEEP, keep),
    "word among numbers": Case(put(CHOSEN, "x", "don't know"), KEEP, keep),
    "blank cell, wide": Case(AS_WIDE | put(0, "x_bus", None, WIDE), KEEP, keep),
    "blank in an odd column": Case(
        {"utility": "a*`x 1` + b*y", "table": put(0, "x", None)["table"].rename(columns={"x": "x 1"})},
        KEEP,
        keep,
    ),
    "blank in keep": Case(
        put(OTHER, "one", None) | keep("one > 0"), KEEP, lambda given: keep(given.replace("...", "one > 0"))
    ),
    "blank id": Case(put([0, 1, 2], "id", None), "drop the row with keep", keep("id != ''")),
    "blank alternative": Case(put(OTHER, "alt", None), "drop the row with keep", keep("alt != ''")),
    "blank choice, wide": Case(AS_WIDE | put(0, "label", None, WIDE), "with keep", keep("label != ''")),
    "unknown choice": Case(AS_WIDE | put(0, "label", "skip", WIDE), "use keep", keep("label != 'skip'")),
    "no choice": Case(put(CHOSEN, "chosen", 0), KEEP, keep),
    "no choice among blanks": Case(
        put(CHOSEN, "chosen", "", LONG.assign(chosen=LONG["chosen"].map({1: "x", 0: ""}))), KEEP, keep
    ),
    "two choices": Case(columns(task=None), "check task and respondent", columns()),
    "chosen row dropped": Case(put(CHOSEN, "one", 0) | keep("one"), r"in all\(", keep("all(one)")),
    "chosen label dropped": Case(
        put(CHOSEN, "one", 0) | keep("one") | columns(choice="label"), r"in all\(", keep("all(one)")
    ),
    "chosen label has no row": Case(
        {"table": LONG.drop(index=CHOSEN)} | columns(choice="label"),
        "rows with keep",
        keep("any(alt == label)"),
    ),
    "chosen is unavailable": Case(
        put(CHOSEN, "one", 0) | {"available": "one"}, r"in all\(", keep("all(one or not chosen)")
    ),
    "availability of 2": Case(
        put(0, "one", 2) | {"available": "one"}, r"or (one > 0) to say", lambda given: {"available": given}
    ),
    "repeated row": Case({"table": pd.concat([LONG, LONG[:1]])}, "Delete one of the rows", {"table": LONG}),
    "tasks restart": Case(
        AS_WIDE | {"columns": {"task": "task", "choice": "label"}}, "name respondent", AS_WIDE
    ),
    "copied rows": Case(
        AS_WIDE | {"table": pd.concat([WIDE] * 2), "columns": {"respondent": "id", "choice": "label"}},
        "number the tasks and name task",
        AS_WIDE | {"table": pd.concat([WIDE] * 2).assign(task=range(2 * len(WIDE)))},
    ),
    "negative weight": Case(
        put(LONG["id"] == 0, "one", -1) | columns(weight="one"),
        "drop the respondent with keep",
        keep("one >= 0"),
    ),
    "no weight": Case({"table": LONG.assign(one=0)} | columns(weight="one"), "or none", columns()),
    "labels as numbers": Case(
        {"utility": "a*x + b*alt"}, r"with one: (\(.*\))\.", lambda given: {"utility": f"a*x + b*{given}"}
    ),
    "labels with a quote": Case(
        {"utility": "a*x + b*y*group", "table": LONG.replace("young", "don't")},
        r"with one: (\(.*\))\.",
        lambda given: {"utility": f"a*x + b*y*{given}"},
    ),
    "labels with digits": Case(
        {"utility": "a*x + b*y*group", "table": LONG.replace({"young": "under 30", "old": "30 to 60"})},
        r"with one: (\(.*\))\.",
        lambda given: {"utility": f"a*x + b*y*{given}"},
    ),
    "missing code": Case(
        put(CHOSEN, "x", -99),
        r"add x = (\[.*?\]) to the model's \[missing\]",
        lambda given: {"missing": {"x": ast.literal_eval(given)}, "keep": "all(x != '')"},
    ),
    "no missing code": Case(put(CHOSEN, "x", 99), r"If not, add x = \[\]", {"missing": {"x": []}}),
    "misspelt column": Case(
        {"utility": "a*x + b*y*incom"},
        r'Did you mean "(\w+)"',
        lambda given: {"utility": f"a*x + b*y*{given}"},
    ),
    "misspelt label": Case(
        {"utility": "a*x + b*(y + (alt == 'carr'))"},
        r'Did you mean "(\w+)"',
        lambda given: {"utility": f"a*x + b*(y + (alt == '{given}'))"},
    ),
    "caret": Case({"utility": "a*x + b*y^3"}, r"Write \*\*", {"utility": "a*x + b*y**3"}),
    "ampersand": Case(keep("(id > 0) & (task > 0)"), 'Write "and"', keep("(id > 0) and (task > 0)")),
    "one equals sign": Case(keep("one = 1"), "Write ==", keep("one == 1")),
    "dotted column": Case(
        {"utility": "a*x.1 + b*y", "table": LONG.rename(columns={"x": "x.1"})},
        "backticks",
        {"utility": "a*`x.1` + b*y"},
    ),
    "long number": Case(
        keep(f"id != {10**17}") | put(LONG["id"] == 0, "id", str(10**17)),
        r"Write ('\d+')",
        lambda given: keep(f"id != {given}"),
    ),
    "no labels for {alt}": Case(AS_WIDE | {"alternatives": []}, "in alternatives", AS_WIDE),
    "no {alt}": Case(AS_WIDE | {"utility": "a*x_bus + b*y_bus"}, r"Put \{alt\}", AS_WIDE),
    "an alternative with no utility": Case(
        {"alternatives": ["bus", "car", "rail"], "utility": dict.fromkeys(["bus", "car"], "a*x + b*y")},
        'It may be "0"',
        {"utility": {"bus": "a*x + b*y", "car": "a*x + b*y", "rail": "0"}},
    ),
    "constants": Case(
        {"utility": "a*x + b", **tastes(b=cz.Fixed(constants=True))},
        "list alternatives",
        {"alternatives": ["bus", "car", "rail"]},
    ),
    "coded": Case(
        {"utility": "a*x + b*alt", **tastes(b=cz.Fixed(dummy=["bus", "car", "rail"]))},
        r"write it as b\(column\)",
        {"utility": "a*x + b(alt)"},
    ),
    "unused coefficient": Case(tastes(c="fixed"), "Use it or remove it", tastes()),
    "coefficient and column": Case({"table": LONG.assign(a=1)}, "Rename one", {"table": LONG}),
    "number for a distribution": Case(tastes(b=-1), r"use \[hold\]", tastes() | {"hold": {"b": -1}}),
    "no level": Case(
        tastes(a={"distribution": "normal", "inter": False}), 'make it "fixed"', tastes(a="fixed")
    ),
    "occasions": Case(
        tastes(a=cz.Normal(inter=False, occasion=True)) | {"table": LONG.eval("day = task // 3")},
        r"name occasion in \[columns\]",
        columns(occasion="day"),
    ),
    "classes that do not differ": Case({"classes": 2}, 'Declare one "by-class"', tastes(a="by-class")),
    "correlation of a fixed one": Case(
        tastes(a="normal") | {"correlation": {"inter": ["a", "b"]}},
        "Make it random",
        tastes(a="normal", b="normal"),
    ),
    "one task each": Case(
        tastes(a=cz.Normal(intra=True))
        | {"table": LONG.eval("task = task + 5 * id")}
        | columns(respondent=None),
        "Name respondent",
        columns(),
    ),
    "lone nest": Case({"nests": {"n": ["bus"]}}, "Leave a lone one out", {"nests": {}}),
    "wrong sign": Case(
        tastes(b="lognormal"), r"write (-b) where you have b", lambda given: {"utility": f"a*x + {given}*y"}
    ),
    "not identified": Case(
        {"utility": "a*x + b*y + c", **tastes(c="fixed")}, r"\[hold\] one parameter", {"hold": {"c": 0}}
    ),
    "exact with draws": Case(
        tastes(a="normal") | {"options": {"estimator": "exact", "draws": 64}},
        "leave out estimator",
        {"options": {"draws": 64}},
    ),
    "pooled classes": Case(
        tastes(a="by-class") | {"classes": 2, "options": {"estimator": "pooled"}},
        "Use panel",
        {"options": {"estimator": "panel"}},
    ),
    "blank opt-out": Case(
        put(LONG["alt"] == "rail", "y", None),
        r"multiply the term by (\(.*\))\.",
        lambda given: {"utility": f"a*x + b*y*{given}"},
    ),
    "blank opt-out, by place": Case(
        put(LONG["alt"] == "rail", "y", None) | columns(alternative=None),
        r"multiply the term by (\(.*\))\.",
        lambda given: {"utility": f"a*x + b*y*{given}"},
    ),
    "one of two codes": Case(
        {"table": PAIRS.eval("chosen = 2 - chosen")}, "Write 1 for the one", {"table": PAIRS}
    ),
    "two spellings": Case(
        put(0, "group", "Young") | {"utility": "a*x + b*y*(group == 'young')"},
        "Use one spelling",
        {"table": LONG},
    ),
    "shift that varies": Case(
        tastes(a=cz.Fixed(shifts=["log(task + 1)"])),
        '"task" is .* give each respondent one value',
        {"table": LONG.assign(number=LONG["task"], task=LONG["id"])} | columns(task="number"),
    ),
    "nest at its boundary": Case(
        {"nests": {"n": ["bus", "car"]}, "table": APART}, "set bound_nests = false", {"bound_nests": False}
    ),
    "intra term replaces the error": Case(
        tastes(a=cz.Normal(inter=False, intra=True)) | {"hold": {"a.sigma_intra": 12}},
        r"at a smaller value in \[hold\]",
        {"hold": {"a.sigma_intra": 1}},
    ),
    "few draws": Case(
        tastes(a="normal") | {"options": {"draws": 4}}, "Use more draws", {"options": {"draws": 256}}
    ),
}


def messages(table=LONG, options=(), **keys):
    """What stopped the fit or was warned of, and whether it converged."""
    try:
        result = cz.fit(cz.MixedLogit(**KEYS | keys), table, **dict(options))
    except cz.InputError as error:
        return str(error), False
    return "\n".join(result.warnings), result.converged


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_following_the_advice_ends_the_fault(case):
    before, _ = messages(**case.fault)
    advice = re.search(case.advice, before)
    assert advice, before
    remedy = case.remedy(*advice.groups()) if callable(case.remedy) else case.remedy
    after, converged = messages(**case.fault | remedy)
    assert converged, after
    assert not re.search(case.advice, after), after


def test_the_start_that_an_interrupt_prints_can_be_pasted():
    model = cz.MixedLogit(**KEYS | tastes(a="by-class") | {"classes": 3, "hold": {"b": -1}})
    result = cz.fit(model, LONG, starts=1, max_iterations=3)
    start = ast.literal_eval(str(cz.Interrupted(result)).partition("start=")[2])
    assert cz.fit(model, LONG, start=start).log_likelihood >= result.log_likelihood


TEXT = (
    LONG[["id", "task", "alt", "chosen", "x", "y"]]
    .assign(note="a")
    .round(2)
    .to_csv(index=False, lineterminator="\n")
)
HEADER, FIRST, REST = TEXT.split("\n", 2)
# A file's content, the advice that it must get, and the content once that has been followed.
FILES = {
    "repeated header": (f"{TEXT}{HEADER}\n", "Delete this row", TEXT),
    "no header": (re.sub("bus|car|rail|,a", "1", f"{FIRST}\n{REST}"), "Add a row of column names", TEXT),
    "short row": (f"{TEXT}Total,12\n", "Delete the row", TEXT),
    "repeated name": (TEXT.replace("note", "x"), "Rename one", TEXT),
    "nameless column": (TEXT.replace("note", ""), "Name its column", TEXT),
    "open quote": (
        f'{HEADER}\n{FIRST[:-1]}"5 inches\n{REST}',
        "write each quote inside it twice",
        f'{HEADER}\n{FIRST[:-1]}"""5 inches"\n{REST}',
    ),
    "mixed encodings": (
        TEXT.replace(",a\n", ",é\n", 50).encode() + "9,9,bus,1,0,0,é\n".encode("cp1252"),
        "Save the whole file as UTF-8",
        TEXT.replace(",a\n", ",é\n", 50) + "9,9,bus,1,0,0,é\n",
    ),
}


@pytest.mark.parametrize(("faulty", "advice", "mended"), FILES.values(), ids=FILES)
def test_mending_a_file_as_advised_ends_the_fault(faulty, advice, mended, tmp_path):
    file = tmp_path / "table.csv"
    file.write_bytes(faulty if isinstance(faulty, bytes) else faulty.encode())
    assert advice in messages(file)[0]
    file.write_bytes(mended.encode())
    assert messages(file) == ("", True)


def test_advice_after_the_fit_works():
    def refusal(advice, ask):
        with pytest.raises(cz.InputError, match=advice) as error:
            ask()
        return str(error.value)

    text = cz.MixedLogit(**KEYS | tastes(a=cz.Normal(shifts=["group"])))
    result, later = cz.fit(text, LONG), LONG.eval("id = id + 100")
    refusal("give the table", lambda: result.willingness_to_pay("a", "b"))
    assert np.isfinite(result.willingness_to_pay("a", "b", table=LONG)).all(axis=None)
    refusal("without given", lambda: result.predict(later, given=LONG))
    assert len(result.predict(later)) == len(later)
    refusal("same values in both", lambda: result.surplus_change(LONG, LONG.assign(group="old"), "b"))
    assert result.surplus_change(LONG, LONG, "b")["estimate"].item() == 0
    message = refusal(
        r"to \[categories\]",
        lambda: cz.simulate_choices(text, LONG, {"a.mu": 1, "a.group": 1, "a.sigma": 1, "b": 1}),
    )
    listed = cz.MixedLogit(
        **KEYS | tastes(a=cz.Normal(shifts=["group"])),
        categories=tomllib.loads(re.search(r"Add (.*) to", message)[1]),
    )
    assert len(cz.simulate_choices(listed, LONG, result).table) == len(LONG)
