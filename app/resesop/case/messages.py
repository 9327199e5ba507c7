"""Validation errors in the words of someone who typed a TOML file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from resesop.errors import InputError, suggest

MOST_MESSAGES = 8


def validate[T: BaseModel](schema: type[T], table: dict[str, Any], folder: Path, origin: str) -> T:
    """Check a table whose paths are relative to `folder`. `origin` opens the error message."""
    try:
        return schema.model_validate(table, context={"folder": folder})
    except ValidationError as failure:
        # A misspelt key is often why another is missing, and a fault in our words beats a type's.
        order = {"extra_forbidden": 0, "value_error": 1}
        errors = sorted(failure.errors(), key=lambda error: order.get(error["type"], 2))
        by_key: dict[str, str] = {}
        for error in errors:
            key = _key(error, table)
            by_key.setdefault(key, f"{key}: " * bool(key) + _complaint(error, schema))
        lines = list(by_key.values())[:MOST_MESSAGES]
        raise InputError(
            f"{origin}:" + ("\n  " if lines[1:] else " ") + "\n  ".join(lines)
        ) from None


def sections(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the schemas that a key's value may have."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections(argument)


def _key(error: ErrorDetails, table: Any) -> str:
    """Return the dotted key, without the names of types that pydantic puts among its parts."""
    parts = []
    for part in error["loc"]:
        if isinstance(table, list) and isinstance(part, int):
            parts.append(str(part + 1))
            table = table[part]
        elif isinstance(table, dict) and part in table:
            parts.append(str(part))
            table = table[part]
    return ".".join([*parts, str(error["loc"][-1])] if error["type"] == "missing" else parts)


def _complaint(error: ErrorDetails, schema: type[BaseModel]) -> str:
    given, kind = error["input"], error["type"]
    if kind == "extra_forbidden":
        return f"no such key. {_right_key(error, schema)}"
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ").rstrip(".?") + (
            "?" if error["msg"].endswith("?") else "."
        )
    if kind == "literal_error" and isinstance(given, str):
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        same = [choice for choice in choices if choice.casefold() == given.strip().casefold()]
        return f"'{given}' is not a choice. {suggest(same[0] if same else given, choices)}"
    if kind in ("model_type", "dict_type"):
        return f"must be a table, such as {{ key = value }}, not {given!r:.60}."
    cure = ""
    with suppress(ValueError):
        if isinstance(given, str) and (given in ("true", "false") or float(given) is not None):
            cure = " Take the quotes away."
    return f"{error['msg'].replace('Input should', 'must')}, not {given!r:.60}.{cure}"


def _right_key(error: ErrorDetails, schema: type[BaseModel]) -> str:
    *path, wrong = map(str, error["loc"])
    section = schema
    for part in path:
        if part in section.model_fields:
            section = next(sections(section.model_fields[part].annotation), section)
    homes = [
        name
        for name, field in schema.model_fields.items()
        if any(wrong in other.model_fields for other in sections(field.annotation))
    ]
    if homes:
        return f"It belongs under [{'] or ['.join(homes)}]."
    return suggest(wrong.casefold(), section.model_fields)
