"""The JSON Schema accepts the model files that we read, and refuses the mistakes that an editor should mark."""

import json
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from support.command import choicezoo
from support.shared import shared

import choicezoo as cz
from choicezoo.models.files import model_from_keys
from choicezoo.models.zoo.catalogue import OUTCOMES

ROOT = Path(__file__).resolve().parents[2]
LOGIT = 'utility = "b*x"\ncolumns = { choice = "c" }\nalternatives = [1, 2]\n'
COEFFICIENTS = 'coefficients = { b = "fixed" }\n'


def validator():
    return Draft7Validator(json.loads(choicezoo("schema").out))


@pytest.fixture(scope="module")
def faults():
    check = validator()
    check.check_schema(check.schema)
    return lambda keys: [f"{error.json_path}: {error.message}" for error in check.iter_errors(keys)]


def models_in(folder):
    texts = {path.name: path.read_text("utf-8") for path in folder.glob("*.toml")}
    return {name: tomllib.loads(text) for name, text in texts.items() if "[coefficients]" in text}


def test_our_examples_are_valid_as_written_and_as_stored(faults):
    models = models_in(ROOT / "examples")
    assert len(models) > 15
    assert {name: found for name, keys in models.items() if (found := faults(keys))} == {}
    stored = {name: model_from_keys(keys).to_dict() for name, keys in models.items()}
    assert {name: found for name, keys in stored.items() if (found := faults(keys))} == {}


def test_the_reference_examples_are_valid(faults):
    models = models_in(shared("examples"))
    assert len(models) > 20
    assert {name: found for name, keys in models.items() if (found := faults(keys))} == {}


def test_the_manuals_whole_model_files_are_valid(faults):
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    texts = [text for text in re.findall(r"```toml\n(.*?)```", pages, re.DOTALL) if "[columns]" in text]
    whole = [tomllib.loads(text) for text in texts if "[coefficients]" in text]
    assert whole
    assert [found for keys in whole if (found := faults(keys))] == []


@pytest.mark.parametrize(
    "text",
    [
        LOGIT,
        LOGIT + COEFFICIENTS + 'kind = "logti"',
        LOGIT + COEFFICIENTS + 'utilty = "b"',
        LOGIT + COEFFICIENTS + 'classes = "two"',
        LOGIT + COEFFICIENTS + 'link = "probit"',
        LOGIT + 'coefficients = { b = "gaussian" }',
        LOGIT + 'coefficients = { b = { distribution = "normal", intra = "yes" } }',
        LOGIT + "coefficients = { b = { intra = true } }",
        LOGIT.replace("choice", "chosen") + COEFFICIENTS,
        COEFFICIENTS + 'outcomes.a = { kind = "normal", utility = "b" }',
        COEFFICIENTS + 'kind = "demand"\nutility = "b*x"\ncolumns = { market = "m" }',
    ],
)
def test_a_mistake_is_refused_by_the_schema_as_by_the_reader(text, faults):
    assert not faults(tomllib.loads(LOGIT + COEFFICIENTS))
    assert faults(tomllib.loads(text))
    with pytest.raises(cz.InputError):
        model_from_keys(tomllib.loads(text))


def test_a_new_member_of_the_zoo_is_in_the_schema(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Wait(OUTCOMES["normal"]):
        longest: int

    monkeypatch.setitem(OUTCOMES, "wait", Wait)
    keys = {"kind": "wait", "mean": "b", "coefficients": {"b": "fixed"}}
    assert validator().is_valid(keys | {"longest": 3})
    assert not validator().is_valid(keys | {"longest": "long"})
