"""From a file or a dictionary, with changes, to a validated case."""

import csv
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_origin

from resesop.case.families import SCHEMAS, choose_schema
from resesop.case.objects import is_mesh, plain
from resesop.case.open_values import refuse_open_values
from resesop.case.schema import Case
from resesop.errors import InputError, suggest
from resesop.inputs.text import read_toml
from resesop.validation import every_key, sections, validate

type Source = str | Path | Mapping[str, Any]

# The sections of which a case may have several, with their keys.
_SEVERAL = {
    name: next(sections(field.annotation)).model_fields
    for schema in SCHEMAS.values()
    for name, field in schema.model_fields.items()
    if get_origin(field.annotation) is list
}
# File names that say nothing of their content.
GENERIC_STEMS = ("case", "study")
_ASSIGNMENT = re.compile(r'((?:"[^"]*"|[^="])+)=(.*)', re.DOTALL)


def load_case(
    source: Source, changes: Mapping[str, Any] | None = None, folder: Path = Path()
) -> Case:
    """Read a case. `changes` maps dotted keys to values, and None takes a key out.

    Paths are relative to the case's file, or in a dictionary to `folder`.
    """
    return validate_case(*read_case(source, changes, folder))


def read_case(
    source: Source, changes: Mapping[str, Any] | None = None, folder: Path = Path()
) -> tuple[dict[str, Any], Path, str]:
    """Return the case's table with the changes, the folder of its paths, and its name in errors."""
    if isinstance(source, Mapping):
        table, origin = plain(source), "The case"
    else:
        table, folder, origin = read_toml(Path(source)), Path(source).parent, str(source)
    for key, value in (changes or {}).items():
        _change(_with_mesh_section(table), key, value)
    return _with_mesh_section(table), folder, origin


def validate_case(table: dict[str, Any], folder: Path, origin: str) -> Case:
    """Check what `read_case` has returned."""
    refuse_open_values(table, origin)
    return validate(*choose_schema(table, origin), folder, origin)


def name_of(path: Path) -> str:
    """Return a file's stem, or for a case.toml or study.toml the name of its folder."""
    return path.parent.resolve().name if path.stem in GENERIC_STEMS else path.stem


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `section.key=VALUE`, where VALUE is TOML or a bare word, and nothing takes a key out."""
    changes = {}
    for assignment in assignments:
        if not (found := _ASSIGNMENT.fullmatch(assignment.lstrip())):
            raise InputError(f"--set {assignment} lacks a key or a value. Write section.key=VALUE.")
        key, text = found.groups()
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError, ValueError):
            changes[key.strip()] = text.strip() or None
    return changes


def _with_mesh_section(table: dict[str, Any]) -> dict[str, Any]:
    """Put a mesh that stands for the whole section under mesh.data, in place."""
    if is_mesh(table.get("mesh")):
        table["mesh"] = {"data": table["mesh"]}
    return table


def _change(table: dict[str, Any], key: str, value: Any) -> None:
    # A name with a dot stands in double quotes, as in TOML.
    path = next(csv.reader([" ".join(key.splitlines())], delimiter=".")) or [""]
    section, *rest = path
    entries = table.get(section)
    if section not in _SEVERAL or not rest or not isinstance(entries, list | dict):
        _assign(table, path, value, key)
        return
    entries = entries if isinstance(entries, list) else [entries]
    names = [str(each.get("name", "")) if isinstance(each, dict) else "" for each in entries]
    numbers = [str(number + 1) for number in range(len(entries))]
    word, *within = rest
    if word in _SEVERAL[section] and not (word in names and within):
        for entry in entries:
            _assign(entry, rest, value, key)
    elif word in names + numbers:
        place = (names if word in names else numbers).index(word)
        if within:
            _assign(entries[place], within, value, key)
        else:
            entries[place : place + 1] = [] if value is None else [plain(value)]
            table[section] = entries
    elif within or word.isdigit():
        choices = [*filter(None, names), *numbers, *_SEVERAL[section]]
        raise InputError(
            f"Cannot set {key}: no {section} has the name, number or key '{word}'. "
            + suggest(word, choices)
        )
    else:  # Validation explains a misspelt key best.
        _assign(entries[0] if entries else None, rest, value, key)


def _assign(table: Any, path: list[str], value: Any, key: str) -> None:
    head, *rest = path
    if not isinstance(table, dict):
        raise InputError(
            f"Cannot set {key}: what holds '{head}' is not a table. Set that as a whole."
        )
    if value is None and head not in table:
        keys = sorted({name for schema in SCHEMAS.values() for name in every_key(schema)})
        if head not in keys:
            raise InputError(
                f"Cannot take out {key}: there is no '{head}'. {suggest(head, [*table] or keys)}"
            )
    elif rest:
        _assign(table.setdefault(head, {}), rest, value, key)
    elif value is None:
        del table[head]
    else:
        table[head] = plain(value)
