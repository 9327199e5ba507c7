"""Turn pydantic's validation errors into messages about the keys of a TOML file."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails, PydanticKnownError

from resesop.errors import InputError, alternatives, suggest

# The most mistakes that one error lists.
MOST_MESSAGES = 8


def validate[T: BaseModel](schema: type[T], table: dict[str, Any], folder: Path, origin: str) -> T:
    """Check a table whose paths are relative to `folder`. `origin` starts the error message."""
    try:
        return schema.model_validate(table, context={"folder": folder})
    except ValidationError as failure:
        by_key: dict[str, str] = {}
        for error in sorted(failure.errors(), key=_vagueness):
            key = _key(error, table)
            by_key.setdefault(key, f"{key}: " * bool(key) + _message(error, schema))
        # Where a key takes a number or a list, a fault within the list is the one that counts.
        outer = {key.rpartition(".")[0] for key in by_key} - {""}
        lines = [line for key, line in by_key.items() if key not in outer][:MOST_MESSAGES]
        raise InputError(
            f"{origin}:" + ("\n  " if lines[1:] else " ") + "\n  ".join(lines)
        ) from None


def one_of(choices: Collection[str]) -> BeforeValidator:
    """Return a validator like `Literal`, for the names in a registry."""

    def check(value: Any) -> Any:
        if not isinstance(value, str) or value not in choices:
            expected = alternatives(map(repr, choices))
            raise PydanticKnownError("literal_error", {"expected": expected})
        return value

    return BeforeValidator(check)


def sections(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the schemas that a key's value may have."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections(argument)


def every_key(schema: type[BaseModel]) -> list[str]:
    """Return the keys of a schema and of all within it."""
    inner = (each for field in schema.model_fields.values() for each in sections(field.annotation))
    return sorted({*schema.model_fields, *(key for each in inner for key in every_key(each))})


def _vagueness(error: ErrorDetails) -> int:
    """Rank errors: misspelt keys first, since they cause missing ones, and wrong types last."""
    kind = error["type"]
    if kind == "literal_error":
        return 2 if _is_word(error["input"]) else 4
    return {"extra_forbidden": 0, "value_error": 1}.get(kind, 3 if kind.endswith("_type") else 2)


def _is_word(value: Any) -> bool:
    """Whether it is a text, other than a number or a truth value in quotes."""
    if not isinstance(value, str) or value in ("true", "false"):
        return False
    with suppress(ValueError):
        float(value)
        return False
    return True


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


def _message(error: ErrorDetails, schema: type[BaseModel]) -> str:
    given, kind = error["input"], error["type"]
    if kind == "extra_forbidden":
        return f"no such key. {_key_hint(error, schema)}"
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ").rstrip(".?") + (
            "?" if error["msg"].endswith("?") else "."
        )
    if kind == "literal_error" and isinstance(given, str):
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"'{given}' is not a choice. {suggest(given, choices)}"
    if kind.endswith("too_short") and not given:
        return "is empty. Fill it in, or leave it out."
    if kind in ("model_type", "dict_type"):
        return f"must be a table, such as {{ key = value }}, not {given!r:.60}."
    cure = " Take the quotes away." if isinstance(given, str) and not _is_word(given) else ""
    cure = " Write it as [a, b, ...]." if kind == "list_type" else cure
    return f"{error['msg'].replace('Input should', 'must')}, not {given!r:.60}.{cure}"


def _key_hint(error: ErrorDetails, schema: type[BaseModel]) -> str:
    *path, wrong = map(str, error["loc"])
    section = schema
    for part in path:
        if part in section.model_fields:
            section = next(sections(section.model_fields[part].annotation), section)
    holders = [
        name
        for name, field in schema.model_fields.items()
        if any(wrong in other.model_fields for other in sections(field.annotation))
    ]
    if holders:
        return f"It belongs under [{'] or ['.join(holders)}]."
    return suggest(wrong, section.model_fields)
