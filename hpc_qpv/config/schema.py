"""The JSON Schema of the input, for editors. `python -m hpc_qpv.config.schema` renews the file."""

import json
from pathlib import Path
from typing import Any

from hpc_qpv.config.data_section import KINDS
from hpc_qpv.config.project import FOR_EACH, ProjectSettings
from hpc_qpv.config.settings import Settings

SCHEMA_FILE = Path(__file__).with_name("input.schema.json")


def input_schema() -> dict[str, Any]:
    schema = _tidied(Settings.model_json_schema())
    sections = schema["$defs"]
    kinds = [sections.pop(kind.__name__) for kind in KINDS.values()]
    sections["DataEntry"] = _with_all_keys(kinds)
    schema["properties"]["data"]["additionalProperties"] = {"$ref": "#/$defs/DataEntry"}
    short_forms = {
        "DataEntry": [{"type": "string"}],
        "Parameter": [{"type": "number"}],
        "Covariance": [{"enum": sections["Covariance"]["properties"]["kind"]["enum"]}],
        "Errors": [{"enum": sections["Errors"]["properties"]["method"]["enum"]}],
        "Calibration": [{"type": "boolean"}],
        "Tail": [{"type": "boolean"}],
    }
    for name, forms in short_forms.items():
        sections[name] = {"anyOf": [sections[name], *forms]}
    _allow_projects(schema)
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": "hpc_qpv input", **schema}


def _allow_projects(schema: dict[str, Any]) -> None:
    """A step's keys are checked. Its values are only suggested, as any of them may be `$column`."""
    keys = {
        key: {"description": field.get("description", ""), "anyOf": [field, {}]}
        for key, field in schema["properties"].items()
        if key != "output"
    }
    keys[FOR_EACH] = {"description": "The table for whose rows the step runs."}
    schema["$defs"]["Step"] = {"type": "object", "properties": keys, "additionalProperties": False}
    project, step = _tidied(ProjectSettings.model_json_schema()), {"$ref": "#/$defs/Step"}
    own = project["properties"]
    own["steps"]["additionalProperties"] = step
    own["defaults"] = {"description": own["defaults"]["description"], **step}
    single = {
        "required": schema.pop("required"),
        "propertyNames": {"enum": [*schema["properties"]]},
    }
    schema["properties"] |= {key: own[key] for key in ("steps", "tables", "defaults")}
    schema |= {
        "if": {"required": project["required"]},
        "then": {"propertyNames": {"enum": [*own]}},
        "else": single,
    }


def _with_all_keys(kinds: list[dict[str, Any]]) -> dict[str, Any]:
    """One object for all kinds of data entry, so that an editor offers every key at once."""
    keys: dict[str, Any] = {}
    for kind in kinds:
        for key, field in kind["properties"].items():
            if key in kind["required"]:
                form = {name: item for name, item in field.items() if name != "description"}
                keys.setdefault(key, {"anyOf": [form, {"type": "null"}], "description": ""})
            known = keys.setdefault(key, field)
            if field["description"] not in known["description"]:
                known["description"] = f"{known['description']} {field['description']}".strip()
    description = f"A correlator, or another series of points. It needs one of {', '.join(KINDS)}."
    return {
        "type": "object",
        "description": description,
        "properties": keys,
        "additionalProperties": False,
    }


def _tidied(node: Any) -> Any:
    """Without pydantic's titles and the defaults that say nothing; a label may be a number."""
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if not isinstance(node, dict):
        return node
    kept = {key: _tidied(item) for key, item in node.items() if key != "title"}
    # Pydantic uses its own keyword for a bound that narrows a type which has one already.
    for own, standard in (("ge", "minimum"), ("le", "maximum")):
        if own in kept:
            kept[standard] = kept.pop(own)
    if "default" in kept and (kept["default"] is None or isinstance(kept["default"], dict)):
        del kept["default"]
    if kept.get("type") == "string" and "minLength" in kept:
        kept["type"] = ["string", "number"]
    return kept


def schema_text() -> str:
    return json.dumps(input_schema(), indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    SCHEMA_FILE.write_text(schema_text(), encoding="utf-8")
