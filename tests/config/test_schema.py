import json

import pytest
from jsonschema import Draft202012Validator

from hpc_qpv.config.document import parse_yaml
from hpc_qpv.config.schema import SCHEMA_FILE, input_schema
from hpc_qpv.config.settings import Settings

MINIMAL = "data: {pion: pion.h5}\nfit: {pion: {model: cosh, range: [3, 9]}}\n"


def published():
    return json.loads(SCHEMA_FILE.read_text(encoding="utf-8"))


def sections():
    schema = Settings.model_json_schema()
    return [schema, *schema["$defs"].values()]


def test_the_published_schema_is_current():
    assert published() == input_schema(), "run: python -m hpc_qpv.config.schema"
    Draft202012Validator.check_schema(published())


@pytest.mark.parametrize(
    ("line", "valid"),
    [
        ("parameters: {A: 0.05, m: {prior: [0.4, 0.2]}}", True),
        ("covariance: uncorrelated\ntail: true\ncalibration:", True),
        ("bootstrap: {replicas: 1e5, block: auto}", True),
        ("bootstrap: {replica: 10}", False),
        ("errors: {replicas: 1}", False),
        ("covariance: diagonal", False),
    ],
)
def test_an_editor_agrees(line, valid):
    document = parse_yaml(MINIMAL + line, "input").value
    assert Draft202012Validator(published()).is_valid(document) == valid


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("tables: {e: e.csv}\nsteps: {a: {for_each: e, data: {c: {file: c, period: $T}}}}", True),
        ("defaults: {bin: 2}\noutput: here\nsteps: {a: {fit: null}}", True),
        ("steps: {a: {fits: {}}}", False),
        ("steps: {a: {}}\nbin: 2", False),
        (MINIMAL + "tables: {e: e.csv}", False),
        ("bin: 2", False),
    ],
)
def test_an_editor_knows_projects(text, valid):
    document = parse_yaml(text, "input").value
    assert Draft202012Validator(input_schema()).is_valid(document) == valid


def test_every_key_is_described():
    for section in sections():
        for key, field in section["properties"].items():
            assert "description" in field or "$ref" in field, key
