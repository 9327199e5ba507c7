"""Atomic file writes, CSV that spreadsheets do not run as formulas, and portable file names."""

import csv
import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from resesop.errors import InputError

_MAX_NAME_BYTES = 100  # file systems allow 255
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` once it is complete and flushed.

    It is in the same folder as `path` and has the same suffix. Its name is fixed, so a temporary
    file left by a killed process is overwritten by the next write.
    """
    path = Path(path)
    temporary = path.with_name(f".partial.{path.name}")
    try:
        yield temporary
        _flush(temporary)
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # Some network file systems cannot flush a folder.
        _flush(path.parent)


@contextmanager
def explain_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError, such as from a full disk or a read-only folder, into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a folder that you may write to and that has free space."
        ) from error


def write_csv(target: str | Path | TextIO, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows to a stream, or atomically to a path, under a header of all their keys."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_table(target, header, ([row.get(key) for key in header] for row in rows))


def write_table(
    target: str | Path | TextIO, header: Sequence[str], rows: Iterable[Iterable[Any]]
) -> None:
    """Like `write_csv`, for rows that are too many to hold in memory."""
    if isinstance(target, str | Path):
        with (
            atomic_path(target) as temporary,
            temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
        ):
            write_table(stream, header, rows)
        return
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(_escape_formula, header))
    writer.writerows(map(_escape_formula, row) for row in rows)


def safe_name(text: str) -> str:
    """Return a name for one visible file or folder that is valid on Linux, macOS and Windows.

    Different texts may give the same name.
    """
    name = re.sub(r"[^\w.+=,-]+", "_", unicodedata.normalize("NFC", text)).strip("._")
    name = name.lstrip("-.") or "unnamed"
    if _WINDOWS_DEVICE.fullmatch(name):
        name = f"_{name}"
    encoded = name.encode()
    if len(encoded) > _MAX_NAME_BYTES:
        digest = hashlib.sha256(encoded).hexdigest()[:8]
        name = f"{encoded[: _MAX_NAME_BYTES - 9].decode(errors='ignore')}-{digest}"
    return name


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    text = re.sub(r"\r\n?", "\n", value)  # csv leaves a lone CR unquoted, and it would end the row
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
