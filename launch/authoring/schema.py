"""The scenario format, described from the models that check it: for editors, and for the manual."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic.json_schema import models_json_schema

from ...agent.loader.law_copy import load_law
from ...agent.loader.law_names import BUILT_IN
from ..scenario.model import Scenario
from ..scenario.time_units import TIME_PATTERN

Schema = dict[str, Any]

_PAGE_HEAD = """\
# Scenario reference

Every key of a scenario file. [Scenarios](scenarios.md) explains how they fit together.
A time in `s` may be given with a unit instead: `"90 min"`, `"3 d"` or `"2 orbits"`.
`orbitswarm schema --markdown` writes this page from the models that check a scenario, so do not edit it by hand.
"""
_TYPE_NAMES = {"number": "number", "integer": "integer", "string": "text", "boolean": "true or false"}
_SAME_KEYS = {"craft.law": "law", "craft.thruster": "swarm.thruster", "craft.nominal.thruster": "swarm.thruster"}
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def json_schema() -> Schema:
    schema = _schema_in_seconds()
    for table in (
        schema,
        *schema["$defs"].values(),
        *(case["then"] for case in schema["$defs"]["LawSettings"]["allOf"]),
    ):
        for field in table.get("properties", {}).values():
            if field.get("unit") in ("s", "s, m", "the key's"):
                _allow_time_units(field)
    return schema


def _allow_time_units(field: Schema) -> None:
    for inner in (*field.get("anyOf", ()), *field.get("prefixItems", ()), *filter(None, [field.get("items")])):
        _allow_time_units(inner)
    if field.get("type") == "number":
        field.update(type=["number", "string"], pattern=TIME_PATTERN)


def _schema_in_seconds() -> Schema:
    """With the parameters of each built-in law, which apply when `law.name` names it."""
    laws = {name: load_law(name).Params for name in BUILT_IN}
    references, document = models_json_schema([(model, "validation") for model in (Scenario, *laws.values())])
    definitions = document["$defs"]

    def take(model: Any) -> Schema:
        return definitions.pop(references[model, "validation"]["$ref"].rpartition("/")[2])

    cases = []
    for name, params in laws.items():
        then = take(params)
        then["properties"] = {"name": {"const": name}} | then.get("properties", {})
        cases.append({"if": {"properties": {"name": {"const": name}}, "required": ["name"]}, "then": then})
    definitions["LawSettings"]["allOf"] = cases
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **take(Scenario), "$defs": definitions}


def reference_page() -> str:
    schema = _schema_in_seconds()
    definitions = schema["$defs"]
    sections = list(_sections("Top level", "", schema, definitions))
    for case in definitions["LawSettings"]["allOf"]:
        keys = dict(case["then"]["properties"])
        name = keys.pop("name")["const"]
        if keys:
            table = case["then"] | {"properties": keys, "description": f"See [its page](laws/{name}.md)."}
            sections += _sections(f'`[law]` with `name = "{name}"`', "law.", table, definitions)
    return "\n".join([_PAGE_HEAD, *sections])


def _sections(heading: str, prefix: str, table: Schema, definitions: Schema) -> Iterator[str]:
    rows, nested = [], []
    for key, field in table["properties"].items():
        options = _options(field)
        listed = options[0].get("items", {})
        if reference := options[0].get("$ref") or listed.get("$ref"):
            header = f"`[[{prefix}{key}]]`" if listed else f"`[{prefix}{key}]`"
            if (same := _SAME_KEYS.get(prefix + key)) is None:
                nested.append((header, f"{prefix}{key}.", definitions[reference.rpartition("/")[2]]))
                continue
            field = {"description": f"{field['description']} It has the keys of `[{same}]`."}
        default = field.get("default")
        shown = (
            "required" if key in table.get("required", ()) else "" if default is None else f"`{json.dumps(default)}`"
        )
        meaning = field.get("description", "").replace("|", "\\|")
        cells = (f"`{key}`", _type_name(field), field.get("unit", ""), shown, meaning)
        rows.append(f"| {' | '.join(cells)} |\n")
    summary = table.get("description", "").split("\n\n")[0].replace("\n", " ") if prefix else ""
    columns = "| Key | Type | Unit | Default | Meaning |\n|---|---|---|---|---|\n"
    yield f"## {heading}\n\n" + (f"{summary}\n\n" if summary else "") + columns + "".join(rows)
    for header, inner_prefix, inner_table in nested:
        yield from _sections(header, inner_prefix, inner_table, definitions)


def _options(field: Schema) -> list[Schema]:
    # TOML has no null: an optional key is simply left out.
    return [option for option in field.get("anyOf", [field]) if option.get("type") != "null"]


def _type_name(field: Schema) -> str:
    return " or ".join(map(_option_name, _options(field)))


def _option_name(option: Schema) -> str:
    if "enum" in option or "const" in option:
        return " or ".join(f"`{json.dumps(word)}`" for word in option.get("enum") or [option["const"]])
    if items := option.get("prefixItems"):
        return f"{len(items)} × {_type_name(items[0])}"
    if option.get("type") == "array":
        return f"list of {_type_name(option['items'])}"
    name = "date and time" if option.get("format") == "date-time" else _TYPE_NAMES.get(option.get("type", ""), "table")
    return " ".join([name, *(f"{sign} {option[key]:g}" for key, sign in _BOUNDS.items() if key in option)])
