"""Tell whether two cases pose the same problem."""

import hashlib
import inspect
import json
from pathlib import Path
from typing import Any

from resesop.case.objects import Given
from resesop.case.schema import Case
from resesop.case.values import all_values
from resesop.inputs.meshes.included import included_files

# The parts of an indirect fingerprint.
INCLUDED_FILES = "included_files"
TABLE_ORDER = "table_order"
NAMED_METHOD = "named_method"
WEAK_FORM = "weak_form"  # added once the user's code has run
FUNCTIONS = "functions"  # likewise, for the values that Python functions give

# These change how long a run goes on and what it reports, not its iterates.
_FREE_TO_CHANGE: Any = {"checkpoint": True, "uncertainty": True, "solver": {"max_iterations"}}


def fingerprint(case: Case) -> dict[str, str]:
    """Return a digest of each section, in which a file counts by its content and not its path.

    Defaults are left out, so that a key added in a later release changes no digest.
    """
    table = case.model_dump(exclude=_FREE_TO_CHANGE, exclude_defaults=True)
    texts = {
        name: json.dumps(part, sort_keys=True, default=_content) for name, part in table.items()
    }
    return {name: _short_digest(text) for name, text in texts.items() if text != "{}"}


def indirect_fingerprint(case: Case) -> dict[str, str]:
    """Return digests of what `fingerprint` does not cover, as far as the case and its files show.

    The two stay apart because stored fingerprints must remain valid.
    """
    values = list(all_values(case))
    files = input_paths(case)
    parts = {
        INCLUDED_FILES: [_file_digest(path) for file in files for path in _uncovered_files(file)],
        # Where groups or regions overlap, the later one holds.
        TABLE_ORDER: [
            list(value) for value in values if isinstance(value, dict) and len(value) > 1
        ],
        # Constants get another method if none is named, but `fingerprint` leaves the default out.
        NAMED_METHOD: case.seeks_constants and case.names_method and case.solver.method,
    }
    return {name: _short_digest(json.dumps(part)) for name, part in parts.items() if part}


def input_paths(case: Case) -> list[Path]:
    """Return the files and folders that the case names."""
    return [value for value in all_values(case) if isinstance(value, Path)]


def changed_parts(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Return the names of the parts in which two fingerprints differ."""
    return [name for name in before | now if before.get(name) != now.get(name)]


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _content(value: Any) -> str:
    if isinstance(value, Given):
        return value.digest
    if isinstance(value, Path):
        return "".join(map(_file_digest, _covered_files(value)))
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        return getattr(value, "__name__", "function")


def _covered_files(path: Path) -> list[Path]:
    """Return the files whose content stands for this path in a fingerprint."""
    if path.is_dir():
        return [path / "result.h5"]
    return [path, path.with_suffix(".h5")] if path.suffix == ".xdmf" else [path]


def _uncovered_files(path: Path) -> list[Path]:
    covered = [each.resolve() for each in _covered_files(path)]
    return [each for each in included_files(path) if each not in covered]


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""  # Its reader has the better message.
