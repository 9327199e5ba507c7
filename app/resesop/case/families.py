"""The schema of each family's cases, and the keys that only some of them have."""

from collections.abc import Iterator
from copy import copy
from functools import cache
from typing import Any

from pydantic.fields import FieldInfo

from resesop.case.points import PointsCase
from resesop.case.schema import Case
from resesop.case.survey import SurveyCase
from resesop.case.tank import TankCase
from resesop.errors import InputError, alternatives, suggest
from resesop.validation import sections

SCHEMAS: dict[str, type[Case]] = {
    name: schema for schema in (PointsCase, TankCase, SurveyCase) for name in schema.model_types()
}
DEFAULT_TYPE = "custom"

# A section, or a section and a key within it.
type Key = tuple[str, ...]


def choose_schema(table: dict[str, Any], origin: str) -> tuple[type[Case], dict[str, Any]]:
    """Return the schema for the table's model.type, and the table without other families' keys.

    Those are refused unless they have their defaults, as in a result's case.toml. `origin` starts
    the error message.
    """
    model = table.get("model")
    name = model.get("type") if isinstance(model, dict) else None
    schema = SCHEMAS.get(DEFAULT_TYPE if name is None else str(name))
    if schema is None:
        hint = suggest(str(name), SCHEMAS)
        raise InputError(f"{origin}: model.type: {name!r} is not a choice. {hint}")
    table = {key: dict(part) if isinstance(part, dict) else part for key, part in table.items()}
    for key, default, holder in _foreign_keys(schema, table):
        given = holder.pop(key[-1], default)
        if given != default and (given or default):
            raise InputError(f"{origin}: {_refusal(key, default, name)}")
    return schema, table


def resolved(case: Case) -> dict[str, Any]:
    """Return the case as a result stores it: in TOML's types, with every default written out.

    Other families' defaults are there too, so that a script finds the same keys in any result.
    """
    table = case.model_dump(mode="json", exclude_none=True)
    for key, default, holder in _foreign_keys(type(case), table):
        if default is not None:
            holder[key[-1]] = copy(default)
    if len(table["unknown"]) == 1:
        (table["unknown"],) = table["unknown"]
    # The family's own sections go with the problem, before the data and the solver.
    shared = list(Case.model_fields)
    later = shared[shared.index("data") :]
    return dict(sorted(table.items(), key=lambda item: item[0] in later))


def _foreign_keys(
    schema: type[Case], table: dict[str, Any]
) -> Iterator[tuple[Key, Any, dict[str, Any]]]:
    """Yield other families' keys, each with its default and the part of the table for it."""
    defaults = {key: value for each in SCHEMAS.values() for key, value in _defaults(each).items()}
    for key in sorted(defaults, key=len):
        holder = table.get(key[0]) if key[1:] else table
        if key not in _defaults(schema) and isinstance(holder, dict):
            yield key, defaults[key], holder


def _refusal(key: Key, default: Any, model_type: str | None) -> str:
    section = f"[[{key[0]}]]" if isinstance(default, list) else f"[{key[0]}]"
    written = ".".join(key) if key[1:] else section
    owners = alternatives(name for name, schema in SCHEMAS.items() if key in _defaults(schema))
    if model_type is None:
        return f"{written} is for {owners} only. Leave it out, or set model.type."
    return (
        f"{written} has no meaning for {model_type}: it is for {owners} only. Leave it out, or "
        "change model.type."
    )


@cache
def _defaults(schema: type[Case]) -> dict[Key, Any]:
    """Return the schema's keys with their defaults, or None for a key that has none."""
    fields: dict[Key, FieldInfo] = {}
    for name, field in schema.model_fields.items():
        fields[(name,)] = field
        for section in sections(field.annotation):
            fields |= {(name, key): each for key, each in section.model_fields.items()}
    return {key: None if field.is_required() else field.default for key, field in fields.items()}
