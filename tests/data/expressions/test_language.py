import math
import sys

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from choicezoo import InputError
from choicezoo.data.expressions.evaluate import evaluate
from choicezoo.data.expressions.parse import MAX_DEPTH, MAX_LENGTH, parse
from choicezoo.data.expressions.tree import names
from choicezoo.data.tables.read import read_table

COLUMNS = {
    "x": [2.0, -1.5, 0.0],
    "y": [3.0, 0.25, -2.0],
    "gap": [1, None, 3],
    "alt": ["car", "bus", "a\\b"],
    "usual": ["Car", "rail", "rail"],
    "price.1": [5, 6, 7],
    "class": [1, 2, 1],
    "big": [2**60, 2**60 + 1, 5],
    "twin": [2**60, 2**60, 5],
    "mixed": ["1", "none of these", "2"],
    "picked": ["1.0", "none of these", "1"],
}


def values(text):
    return evaluate(parse(text, "utility"), read_table(COLUMNS), np.arange(3), "utility").tolist()


def fixed(examples):
    return lambda test: seed(10)(settings(max_examples=examples, deadline=None, database=None)(test))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", [-4, -2.25, 0]),
        ("2**-1 * x - y - 1", [-3, -2, 1]),
        ("x // 2 + x % 2", [1, -0.5, 0]),
        ("-2 < x < y", [1, 1, 0]),
        ("not x == 2 or y < 0 and x", [0, 1, 1]),
        ("x and y", [1, 1, 0]),
        ("x in (2, -1.5)", [1, 1, 0]),
        ("alt not in ['car', \"bus\"]", [0, 0, 1]),
        ("alt == 'a\\b'", [0, 0, 1]),
        ("'bus' != alt", [1, 0, 1]),
        ("alt == usual", [1, 0, 0]),
        ("mixed == picked", [1, 1, 0]),
        ("big == twin", [1, 0, 1]),
        ("`price.1` * `class`", [5, 12, 7]),
        ("x  # it's `the` time\n + y\n - 1", [4, -2.25, -3]),
        ("max(x, y, 1) + min(x, y) + abs(x)", [7, 1, -1]),
        ("gap * (x >= 0)", [1, 0, 3]),
        ("gap != '' and gap > 2", [0, 0, 1]),
        ("x < 0 or gap == 1", [1, 1, 0]),
        ("(x != 0) * (3 / x)", [1.5, -2, 0]),
    ],
)
def test_an_expression_has_the_value_worked_out_by_hand(text, expected):
    assert values(text) == expected


def _grow(parts):
    """Texts with brackets only now and then, so that precedence counts."""
    operators = st.sampled_from(["+", "-", "*", "/", "%", "//", "<", "<=", "==", "!=", ">", ">="])
    return st.one_of(
        st.builds("{} {} {}".format, parts, operators, parts),
        st.builds("({} {} {})".format, parts, operators, parts),
        st.builds("{}({})".format, st.sampled_from(["-", "+", "abs", "sqrt", "exp", "log"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("(not {} {} {} > 0)".format, parts, st.sampled_from(["and", "or"]), parts),
        st.builds("({} {} [{}, 2])".format, parts, st.sampled_from(["in", "not in"]), parts),
        st.builds("-({})**2".format, parts),
    )


@fixed(400)
@given(st.recursive(st.sampled_from(["x", "y", "0", "2", "0.5", "True"]), _grow, max_leaves=7))
def test_an_expression_evaluates_as_python_does(text):
    expression, table = parse(text, "utility"), read_table({"x": COLUMNS["x"], "y": COLUMNS["y"]})
    for row in range(3):
        scope = {"x": COLUMNS["x"][row], "y": COLUMNS["y"][row]} | vars(math)
        try:
            expected = float(eval(text, scope))  # noqa: S307
        except (ArithmeticError, ValueError):
            continue
        assert evaluate(expression, table, np.array([row]), "utility")[0] == pytest.approx(
            expected, rel=1e-12
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y / x", "row 2: utility is not finite at y = -2, x = 0.*division by 0"),
        ("y / x < 1", "row 2: utility is not finite"),
        ("exp(log(abs(x)))", "row 2: utility is not finite"),
        ("x ** 0.5", "row 1: utility is not finite at x = -1.5"),
        ("gap > 2", 'row 1: column "gap" has a missing value'),
        ("not gap", 'row 1: column "gap" has a missing value'),
        ("gap ** 0", 'row 1: column "gap" has a missing value'),
        ("max(gap, 5)", 'row 1: column "gap" has a missing value'),
        ("x == gap", 'row 1: column "gap" has a missing value'),
        ("2 * alt", r"row 0: .*compare it with one: \(alt == 'car'\)"),
    ],
)
def test_a_value_that_is_undefined_is_refused_by_its_row(text, message):
    with pytest.raises(InputError, match=message):
        values(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" # nothing", "is empty"),
        ("x ^ 2", r"Write \*\* for a power"),
        ("(x > 0) & (y > 0)", 'Write "and"'),
        ("x = 1", "Write == to compare"),
        ("0,5 * x", "decimals with a point"),
        ("price.1", "backticks"),
        ("b * if", "backticks"),
        ("ln(x)", "no such function"),
        ("log(x, 10)", "takes one argument"),
        ("alt in ('car' 'bus')", "cannot read .*'car' 'bus'"),
        ("alt in 'car'", "with a list of values"),
        ("alt < 'car'", "by == or !="),
        ("id == 9007199254740993", "Write '9007199254740993', in quotes"),
        ("1e999", "not allowed"),
        ("0x" + "f" * 5000, "cannot be read"),
        ("x" + " " * MAX_LENGTH, "limit of 100,000 characters"),
        ("abs(" * (MAX_DEPTH + 1) + "x" + ")" * (MAX_DEPTH + 1), "limit of 60"),
        ("(" * 5000 + "x" + ")" * 5000, "too many nested"),
        ("-" * 50_000 + "x", "too many parts"),
        ("+".join("x" * 49_000), "too many parts"),
        ("(0 < " * 50 + "x" + " < 1)" * 50, "limit of 100,000 parts"),
    ],
    ids=lambda text: text[:25],
)
def test_a_slip_or_an_excess_is_refused_with_its_remedy(text, message):
    with pytest.raises(InputError, match=f"^keep: .*{message}"):
        parse(text, "keep")


def test_names_are_kept_as_they_were_typed():
    assert names(parse("\u00b5*größe + `a b`*m", "utility")) == ("\u00b5", "größe", "a b", "m")


def test_a_utility_of_a_thousand_terms_is_within_the_limits():
    assert len(names(parse(" + ".join(f"b{n}*(alt == 'a{n}')" for n in range(1000)), "utility"))) == 1001


@pytest.mark.parametrize(
    "code",
    [
        "__import__('this')",
        "exp(__import__('this'))",
        "x.__class__",
        "(lambda: 1)()",
        "[x for x in (1,)]",
        "x[0]",
        "(x := 1)",
        "f'{x}'",
        "exp(*x)",
        "x; import this",
    ],
)
def test_code_is_refused_and_not_run(code):
    with pytest.raises(InputError):
        parse(code, "utility")
    assert "this" not in sys.modules


TOKENS = [
    *"xy+-*/%^&|~<>=!()[]{},.:;@#'\"`\\\n\0 ",
    *[
        "gap",
        "alt",
        "mixed",
        "big",
        "`price.1`",
        "'car'",
        "''",
        "**",
        "==",
        "0",
        "1e308",
        "2j",
        "\ud800",
        "\u00b5",
    ],
    *[
        " and ",
        " or ",
        " not ",
        " in ",
        " is ",
        " if ",
        "lambda",
        "None",
        "...",
        "exp(",
        "max(",
        "_quoted_part_0_",
    ],
]
OPERANDS = st.sampled_from(["x", "gap", "alt", "mixed", "big", "'car'", "''", "0", "1e300", "[alt, 1]"])
JOINS = st.sampled_from(
    ["({} == {})", "{} != {}", "{} in {}", "{} ** {}", "{} / {}", "{} or {}", "min({}, {})"]
)


@fixed(700)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from(TOKENS), max_size=10).map("".join)
    | st.recursive(OPERANDS, lambda parts: st.builds(str.format, JOINS, parts, parts), max_leaves=4)
)
def test_any_text_gives_finite_numbers_or_an_input_error(text):
    try:
        result, message = values(text), None
    except InputError as error:
        result, message = None, str(error)
    assert np.isfinite(result).all() if message is None else "utility" in message or "column" in message
