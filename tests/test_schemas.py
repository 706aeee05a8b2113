"""The files in schemas/ say what the code does."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Literal

import pytest
from pydantic import Field, create_model

from ionlake.schemas import contracts

PUBLISHED = Path(__file__).parents[1] / "schemas"
REPAIR = "Run `python -m ionlake.schemas schemas/`, and check that the change breaks no user's file."


def essence(schema, definitions=None):
    """Reduce a JSON Schema to what it demands, without the spellings in which releases of pydantic differ."""
    definitions = schema.get("$defs", {}) if definitions is None else definitions
    if isinstance(schema, list):
        return [essence(each, definitions) for each in schema]
    if not isinstance(schema, dict):
        return schema
    schema = dict(schema)
    if len(schema.get("allOf", ())) == 1:
        schema = schema.pop("allOf")[0] | schema
    if "$ref" in schema:
        schema = definitions[schema.pop("$ref").rpartition("/")[2]] | schema
    if "const" in schema:
        schema["enum"] = [schema.pop("const")]
    ignored = {"title", "$defs"}
    ignored |= {"type"} if "enum" in schema else set()
    ignored |= {"additionalProperties"} if schema.get("additionalProperties") in (True, {}) else set()
    reduced = {}
    for word, value in schema.items():
        if word == "properties":
            reduced[word] = {name: essence(each, definitions) for name, each in value.items()}
        elif word not in ignored:
            reduced[word] = value if word == "default" else essence(value, definitions)
    return reduced


@pytest.mark.parametrize("name", list(contracts()))
def test_a_published_contract_is_that_of_the_code(name):
    published, generated = json.loads((PUBLISHED / name).read_text("utf-8")), json.loads(json.dumps(contracts()[name]))
    reduced = essence if name.endswith(".schema.json") else dict
    assert reduced(published) == reduced(generated), REPAIR


def test_the_command_writes_the_published_files_and_no_others(tmp_path):
    subprocess.run([sys.executable, "-m", "ionlake.schemas", tmp_path / "new"], check=True)
    assert {path.name for path in (tmp_path / "new").iterdir()} == {path.name for path in PUBLISHED.iterdir()}, REPAIR


@pytest.mark.parametrize(
    "fields",
    [
        {"name": (int, 1)},
        {"title": (float, 1)},
        {"title": (int, 2)},
        {"title": (int, ...)},
        {"title": (int, Field(1, ge=0))},
        {"title": (int, Field(1, description="Now explained."))},
        {"title": (Literal[1, 2], 1)},
    ],
)
def test_a_change_within_a_nested_model_counts_as_drift(fields):
    def nested(**inner):
        return essence(create_model("Outer", inner=(create_model("Inner", **inner), ...)).model_json_schema())

    assert nested(**fields) != nested(title=(int, 1))


def test_the_fixed_columns_come_first():
    measured = ["log2_quantity", "log2_sd", "quality"]
    fixed = {
        "precursors": ["run", "precursor", "protein_group", *measured],
        "proteins": ["run", "protein_group", *measured, "precursors"],
        "differential": ["contrast", "protein_group", "test", "log2_fold_change", "p_value", "q_value"],
    }
    for name, columns in fixed.items():
        published = contracts()["tables.json"]["tables"][name]["columns"]
        assert [column["name"] for column in published[: len(columns)]] == columns
