"""The JSON Schemas that are shipped, against an independent validator."""

import json
from importlib import resources

import pytest
from jsonschema import Draft202012Validator
from random_cases import operator_case

from ucjax.cli.main import main
from ucjax.data import BUILT_IN
from ucjax.formats.tables.template import template


def shipped(kind):
    return (resources.files("ucjax.data") / f"{kind}.schema.json").read_text()


def validator(kind):
    return Draft202012Validator(json.loads(shipped(kind)))


@pytest.mark.parametrize("kind", ["case", "result"])
def test_the_shipped_schema_is_current(kind, capsys):
    assert main(["schema", kind]) == 0
    remedy = f"run: ucjax schema {kind} > ucjax/data/{kind}.schema.json"
    assert json.loads(capsys.readouterr().out) == json.loads(shipped(kind)), remedy
    Draft202012Validator.check_schema(json.loads(shipped(kind)))


def test_the_case_schema_tells_good_from_bad():
    case = validator("case")
    for good in (BUILT_IN["paper"].make(), template(), operator_case(0, 4, 3, fleets=1)):
        case.validate(json.loads(json.dumps(good)))
    for change in ({"reserve": 1}, {"reserves": -1}, {"period_minutes": 1}, {"demand": None}):
        assert not case.is_valid(template() | change)


def test_the_result_schema_tells_good_from_bad():
    result = {
        "status": "optimal",
        "cost": 5,
        "thermal_generators": {"A": {"on": [1], "power": [5]}},
    }
    validator("result").validate(result)
    for change in ({"status": "fine"}, {"cost": "5"}, {"thermal_generators": {"A": {"on": [1]}}}):
        assert not validator("result").is_valid(result | change)
