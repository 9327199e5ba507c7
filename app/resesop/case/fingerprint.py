"""Tell whether two cases pose the same problem."""

import hashlib
import inspect
import json
from pathlib import Path
from typing import Any

from resesop.case.schema import Case

# These change how long a run goes on, not its iterates.
_FREE_TO_CHANGE: Any = {"checkpoint": True, "solver": {"max_iterations"}}


def fingerprint(case: Case) -> dict[str, str]:
    """Return a digest of each section, in which a file counts by its content and not its path.

    Defaults are left out, so that a key added in a later release changes no digest.
    """
    table = case.model_dump(exclude=_FREE_TO_CHANGE, exclude_defaults=True)
    texts = {
        name: json.dumps(part, sort_keys=True, default=_content) for name, part in table.items()
    }
    return {
        name: hashlib.sha256(text.encode()).hexdigest()[:16]
        for name, text in texts.items()
        if text != "{}"
    }


def changed_sections(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in before | now if before.get(name) != now.get(name)]


def _content(value: Any) -> str:
    if isinstance(value, Path):
        if value.is_dir():
            return _digest(value / "result.h5")
        return _digest(value) + (
            _digest(value.with_suffix(".h5")) if value.suffix == ".xdmf" else ""
        )
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        return getattr(value, "__name__", "function")


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""  # Its reader has the better message.
