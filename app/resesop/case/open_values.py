"""The mark of a value that `resesop init` leaves to the user."""

from collections.abc import Iterator
from typing import Any

from resesop.errors import InputError

FILL_IN = "FILL IN"
_MOST_NAMED = 8  # keys that a message lists


def refuse_open_values(table: dict[str, Any], origin: str) -> None:
    """Refuse a case that still has the mark. `origin` starts the message."""
    if keys := list(_open_keys(table, ())):
        more = f" and {len(keys) - _MOST_NAMED} more" * (len(keys) > _MOST_NAMED)
        raise InputError(
            f'{origin}: "{FILL_IN}" still stands in {", ".join(keys[:_MOST_NAMED])}{more}. '
            "Replace it by a value. The comments in the case say what each key needs."
        )


def _open_keys(value: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _open_keys(item, (*path, str(key)))
    elif isinstance(value, str) and value == FILL_IN:
        yield ".".join(path)
