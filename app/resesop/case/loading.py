"""From a file or a dictionary, with changes, to a validated case."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from resesop.case.messages import validate
from resesop.case.schema import Case
from resesop.errors import InputError
from resesop.inputs.text import read_toml

type Source = str | Path | Mapping[str, Any]


def load_case(
    source: Source, changes: Mapping[str, Any] | None = None, folder: Path = Path()
) -> Case:
    """Read a case. `changes` maps dotted keys to values, and None takes a key out.

    Paths are relative to the case's file, or in a dictionary to `folder`.
    """
    if isinstance(source, Mapping):
        table, origin = plain(source), "The case"
    else:
        table, folder, origin = read_toml(Path(source)), Path(source).parent, str(source)
    for key, value in (changes or {}).items():
        _assign(table, key.split("."), plain(value), key)
    return validate(Case, table, folder, origin)


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `section.key=VALUE`, where VALUE is TOML or a bare word, and nothing takes a key out."""
    changes = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment} lacks a key or a value. Write section.key=VALUE.")
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError, ValueError):
            changes[key.strip()] = text.strip() or None
    return changes


def plain(value: Any) -> Any:
    """Copy a value, turning what scripts commonly pass into the types of TOML."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def _assign(table: Any, path: list[str], value: Any, key: str) -> None:
    head, *rest = path
    if isinstance(table, list) and rest and not _picks(table, head):
        raise InputError(
            f"Cannot set {key}: no entry has the name or number '{head}'. Numbers start at 1."
        )
    if isinstance(table, list):
        # With no name or number, as in experiment.source, every entry changes.
        for entry in _picks(table, head) if rest else table:
            _assign(entry, rest or path, value, key)
    elif not isinstance(table, dict):
        raise InputError(f"Cannot set {key}: what holds '{head}' is a value, not a table.")
    elif rest:
        _assign(table.setdefault(head, {}), rest, value, key)
    elif value is None:
        table.pop(head, None)
    else:
        table[head] = value


def _picks(entries: list[Any], word: str) -> list[Any]:
    named = [entry for entry in entries if isinstance(entry, dict) and entry.get("name") == word]
    return named or [entry for number, entry in enumerate(entries, 1) if str(number) == word]
