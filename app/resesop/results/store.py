"""The result folder. summary.json is written last and marks a finished result."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from resesop.errors import InputError, option
from resesop.results.archive import read_archive, write_archive
from resesop.results.files import atomic_path, explain_write_errors, write_csv
from resesop.results.folder import (
    CHECKPOINT_MANIFEST,
    lock_folder,
    one_at_a_time,
    refuse_other_files,
)
from resesop.results.result import Result
from resesop.results.section import SECTION_FILE
from resesop.results.states import SERIES_FILE, STATES_FILE, remove_series
from resesop.results.tables import PREDICTIONS_FILE
from resesop.results.timer import WritingTimer
from resesop.results.views import write_views

FORMAT_VERSION = 1  # of summary.json and result.h5
RESULT_FILES = (
    "summary.json",
    "result.h5",
    "history.csv",
    "case.toml",
    "fields.vtu",
    STATES_FILE,
    PREDICTIONS_FILE,
    "reconstruction.png",
    "report.html",
)
_ROOM_FOR_TIMES = 100  # bytes by which summary.json can grow when the time of writing is added

logger = logging.getLogger(__name__)


def save(result: Result, folder: str | Path) -> None:
    """Write `RESULT_FILES`. An earlier result stays intact until the new one's data are written.

    The first time that a result is saved, its summary gains `format_version`, and the time that
    this takes as `seconds["writing"]` and in `seconds["total"]`.
    """
    folder = Path(folder)
    timer = WritingTimer(result.summary)
    logger.info("Writing files and figures", extra={"progress": None})
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / "summary.json") as summary_path:
            # This reserves the space, so that views that fill the disk cannot cost the result.
            summary_path.write_bytes(_summary_text(result.summary) + b" " * _ROOM_FOR_TIMES)
            _replace_data(result, folder)
            write_views(result, folder, timer)
            timer.count(result.summary)
            with summary_path.open("r+b") as stream:
                stream.write(_summary_text(result.summary))
                stream.truncate()
    result.summary["format_version"] = FORMAT_VERSION


def save_guarded(result: Result, folder: Path, overwrite: bool) -> None:
    """Do as `save`, unless the folder holds this result, or something that must not be lost."""
    with one_at_a_time(folder), lock_folder(folder):
        if _holds(folder, result):
            return
        if (folder / CHECKPOINT_MANIFEST).exists():
            raise InputError(f"{folder} holds an unfinished run. Choose another folder.")
        if is_finished(folder) and not overwrite:
            raise InputError(
                f"{folder} holds another result. Pass overwrite=True to replace it, or choose "
                "another folder."
            )
        if not overwrite:
            refuse_other_files(folder, [*RESULT_FILES, *_further_files(result.summary)], "folder")
        save(result, folder)


def update(result: Result, folder: Path) -> None:
    """Rewrite a stored result whose values are the same. It stays finished at every moment."""
    logger.info("Writing files and figures", extra={"progress": None})
    with explain_write_errors(folder), ExitStack() as renames:
        summary_path = renames.enter_context(atomic_path(folder / "summary.json"))
        summary_path.write_bytes(_summary_text(result.summary))
        _stage_data(result, folder, renames)
    write_views(result, folder, WritingTimer(result.summary), is_new=False)


def is_finished(folder: str | Path) -> bool:
    return (Path(folder) / "summary.json").is_file()


def load(folder: str | Path) -> Result:
    """Read a result folder. This needs neither MPI nor DOLFINx.

    Args:
        folder: A folder written by a run. Only its summary.json and result.h5 are read.

    Returns:
        The stored result.

    Raises:
        InputError: If the folder holds no finished result, a file is unreadable or damaged, or the
            format version is newer than this release reads.
    """
    folder = Path(folder)
    summary = load_summary(folder)
    with _explain_read_errors(folder / "result.h5") as path:
        return read_archive(path, summary)


def load_summary(folder: str | Path) -> dict[str, Any]:
    """Read summary.json alone, which is quick for a result of any size."""
    folder = Path(folder)
    with _explain_read_errors(folder / "summary.json") as path:
        if not is_finished(folder):
            raise InputError(
                f"{folder} holds no finished result: it has no summary.json. Give the folder that "
                f"a run wrote; if that run was cut off, finish it with {option('resume')}."
            )
        summary: dict[str, Any] = json.loads(path.read_bytes())
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {summary['format_version']}, and this resesop reads "
                f"up to version {FORMAT_VERSION}. Upgrade resesop to open it."
            )
    return summary


def _summary_text(summary: dict[str, Any]) -> bytes:
    strict = _to_strict_json(summary) | {"format_version": FORMAT_VERSION}
    return json.dumps(strict, indent=2, allow_nan=False, default=str).encode() + b"\n"


def _replace_data(result: Result, folder: Path) -> None:
    with ExitStack() as renames:
        _stage_data(result, folder, renames)
        # summary.json is deleted first, so that a mix of two runs' files never counts as finished.
        further = _further_files(_readable_summary(folder))
        for name in *RESULT_FILES, *further:
            (folder / name).unlink(missing_ok=True)
        if SERIES_FILE in further:
            remove_series(folder)


def _stage_data(result: Result, folder: Path, renames: ExitStack) -> None:
    """Write the files that take their places when `renames` is closed."""

    def staged(name: str) -> Path:
        return renames.enter_context(atomic_path(folder / name))

    write_archive(result, staged("result.h5"), FORMAT_VERSION)
    write_csv(staged("history.csv"), result.history)
    staged("case.toml").write_bytes(tomli_w.dumps(result.case).encode(errors="replace"))


def _further_files(summary: dict[str, Any]) -> list[str]:
    """Return those of a result's files that only some results have."""
    return [SECTION_FILE] * ("survey" in summary) + [SERIES_FILE] * bool(summary.get("time_steps"))


def _readable_summary(folder: Path) -> dict[str, Any]:
    with suppress(InputError):
        return load_summary(folder)
    return {}


def _holds(folder: Path, result: Result) -> bool:
    """Tell whether the folder has this result, whatever time it took to write."""
    stored, own = _readable_summary(folder), json.loads(_summary_text(result.summary))
    return bool(stored) and stored | {"seconds": None} == own | {"seconds": None}


@contextmanager
def _explain_read_errors(path: Path) -> Iterator[Path]:
    try:
        yield path
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. A result needs summary.json and result.h5."
        ) from error
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or cut short ({error}). Copy it again, or run the case again."
        ) from error


def _to_strict_json(value: Any) -> Any:
    """Return `value` in the types of strict JSON, which has null in place of NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _to_strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
