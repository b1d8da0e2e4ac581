import json
import tomllib

import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from choicezoo import Columns, Fixed, InputError, Lognormal, MixedLogit, Normal, read_model
from choicezoo.models.files import MAX_BYTES, model_from_keys

LOGIT = """# Wege nach Zürich
utility = '''
b_time*time_{alt} - b_cost*cost_{alt}
+ asc*('{alt}' == 'Zürich')'''
alternatives = ["car", "Zürich"]
keep = "age > 17"

[columns]
respondent = "id"
choice = "choice"

[available]
car = "owns"

[coefficients]
asc = "fixed"
b_time = { distribution = "normal", intra = true, shifts = ["age"] }
b_cost = "lognormal"

[correlation]
inter = ["b_time", "b_cost"]

[start]
b_time.mu = -0.1
"corr(b_time,b_cost)" = 0.2

[hold]
asc = 0
"""
DEMAND = """kind = "demand"
utility = "b_const + b_price*price"
absorb = ["brand"]
endogenous = ["price"]
instruments = ["z*"]
columns = { market = "market", share = "share" }
agents = { weight = "w", draws = { b_price = "node" } }
coefficients = { b_const = "fixed", b_price = { distribution = "normal", shifts = ["income"] } }
start = { b_price = { sigma = 1 } }
"""
DYNAMIC = """kind = "dynamic"
discount = 0.9
states = 5
columns = { unit = "bus", period = "month", state = "state", choice = "replace" }
coefficients = { cost = "fixed", wear = "fixed" }
utility = { 0 = "-wear * state", 1 = "-cost" }
transition = { increment = "step", renewal = 1 }
"""
FILES = [LOGIT, DEMAND, DYNAMIC]


@pytest.fixture
def read(tmp_path):
    def from_content(content):
        (tmp_path / "model.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(tmp_path / "model.toml")

    return from_content


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_model_file_saved_any_way_is_the_model_written_in_python(read, encoding, line_end):
    assert read(LOGIT.replace("\n", line_end).encode(encoding)) == MixedLogit(
        utility="b_time*time_{alt} - b_cost*cost_{alt}\n+ asc*('{alt}' == 'Zürich')",
        alternatives=["car", "Zürich"],
        keep="age > 17",
        columns=Columns(respondent="id", choice="choice"),
        available={"car": "owns"},
        coefficients={"asc": Fixed(), "b_time": Normal(intra=True, shifts=["age"]), "b_cost": Lognormal()},
        correlation={"inter": ["b_time", "b_cost"]},
        start={"b_time.mu": -0.1, "corr(b_time,b_cost)": 0.2},
        hold={"asc": 0},
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("keep =", "kepp =", 'no key "kepp". Did you mean "keep"'),
        ("respondent =", "respondant =", 'Did you mean "respondent"'),
        ('"lognormal"', '"lognormall"', 'b_cost: .*Did you mean "lognormal"'),
        ('"lognormal"', "lognormal", "not a valid TOML.*line 18"),
        ('"corr(b_time,b_cost)"', "corr(b_time,b_cost)", "Put a key with brackets in quotes"),
        ("b_time.mu", "b_time.mean", '"b_time.mean" is not a parameter'),
        ("asc = 0", "asc = nan", "asc must be a finite number"),
        ("intra = true", 'intra = "false"', "intra must be true or false"),
        ('car = "owns"', 'cars = "owns"', '"cars" is not an alternative'),
        ("age > 17", "age >", "keep: cannot read"),
        ("age > 17", "age" + " + 1" * 30_000, "keep: .*limit of 100,000 characters"),
        ('"age > 17"', "[" * 5000 + "]" * 5000, "not a valid TOML"),
        ("# Wege", "#" * MAX_BYTES, "larger than the limit of 1,000,000 bytes"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_refused_with_the_file_and_the_key(read, old, new, message):
    with pytest.raises(InputError, match=rf"model\.toml.*{message}"):
        read(LOGIT.replace(old, new))


@pytest.mark.parametrize("old", ["age > 17", "owns", "Zürich", "lognormal"])
def test_a_model_file_cannot_run_code(read, tmp_path, old):
    code = f"open('{(tmp_path / 'ran').as_posix()}', 'w')"
    with pytest.raises(InputError):
        read(LOGIT.replace(f'"{old}"', json.dumps(code)))
    assert not (tmp_path / "ran").exists()


def fixed(examples):
    options = settings(
        max_examples=examples, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    return lambda test: seed(10)(options(test))


def outcome(make):
    """A model must survive being written and read again. Anything else must be an InputError with a message."""
    try:
        model = make()
    except InputError as error:
        return len(str(error)) > 10
    return model_from_keys(model.to_dict()).to_dict() == model.to_dict()


def places(keys, above=()):
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
        yield (*above, key)
        if isinstance(value, dict | list):
            yield from places(value, (*above, key))


KEYS = ["kind", "utility", "classes", "nests", "priors", "membership", "hold", "start", "keep", "available"]
WORDS = st.sampled_from(
    [
        *KEYS,
        "",
        "asc",
        "b_time",
        "b_time.sigma",
        "b_price",
        "car",
        "normal",
        "distribution",
        "probit",
        "1",
        "x/0",
    ]
)
VALUES = st.recursive(
    WORDS
    | st.sampled_from([0, 1, -1, 2, 0.5, 10**30, 10**400, True, float("nan"), float("inf")])
    | st.dates()
    | st.text(max_size=5),
    lambda parts: st.lists(parts, max_size=3) | st.dictionaries(WORDS, parts, max_size=3),
    max_leaves=4,
)


@pytest.mark.parametrize("text", FILES, ids=["logit", "demand", "dynamic"])
def test_the_files_that_are_spoilt_below_are_sound_to_begin_with(read, text):
    assert read(text).kind == tomllib.loads(text).get("kind", "logit")


@pytest.mark.parametrize("text", FILES, ids=["logit", "demand", "dynamic"])
@fixed(400)
@given(data=st.data())
def test_any_value_under_any_key_gives_a_model_or_an_input_error(text, data):
    keys = table = tomllib.loads(text)
    *path, last = data.draw(st.sampled_from([*places(keys), *((key,) for key in KEYS)]))
    for key in path:
        table = table[key]
    table[last] = data.draw(VALUES)
    if data.draw(st.integers(0, 9)) == 9:
        del table[last]
    assert outcome(lambda: model_from_keys(keys))


@fixed(400)
@given(
    text=st.sampled_from(FILES),
    at=st.integers(0, len(LOGIT)),
    cut=st.integers(0, 12),
    insert=st.binary(max_size=6) | st.text("[]{}\"'=.,#\n\\ 1a", max_size=4).map(str.encode),
)
def test_any_damage_to_a_file_gives_a_model_or_an_input_error(read, text, at, cut, insert):
    content = text.encode()
    assert outcome(lambda: read(content[:at] + insert + content[at + cut :]))


def test_a_utility_that_grows_too_long_over_its_alternatives_is_refused(read):
    many = LOGIT.replace('["car", "Zürich"]', str(["car", *map(str, range(200))]))
    with pytest.raises(InputError, match=r"utility: .*limit of 1,000,000 characters"):
        read(many.replace("+ asc*", " " * 6000 + "+ asc*"))
