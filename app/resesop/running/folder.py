"""Lock a result folder, and decide what to do about an earlier run in it."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import Any, Self

from resesop.case.fingerprint import changed_parts
from resesop.case.schema import Case
from resesop.errors import InputError
from resesop.results.files import explain_write_errors
from resesop.results.store import RESULT_FILES, is_finished, load_summary
from resesop.running.checkpoint import Checkpoint
from resesop.solver.stop_reasons import Stop

# The key of the indirect fingerprint, in a summary and in a checkpoint's manifest.
INDIRECT = "indirect_fingerprint"
EARLIER_RUN_HINT = (
    "Pass --resume to go on with it, --overwrite to replace it, or choose another --out."
)


class Existing(Enum):
    """What the user wants done with an earlier run."""

    REFUSE = auto()
    RESUME = auto()
    OVERWRITE = auto()

    @classmethod
    def chosen(cls, resume: bool, overwrite: bool) -> Self:
        if resume and overwrite:
            raise InputError("--resume keeps what is there and --overwrite does not. Choose one.")
        return cls["RESUME" if resume else "OVERWRITE" if overwrite else "REFUSE"]


class Plan(Enum):
    """What a run does about its folder."""

    START = auto()
    RESUME = auto()  # from the checkpoint
    REPEAT = auto()  # an unfinished run whose checkpoint is gone
    SKIP = auto()  # the result is finished


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make the folder, and hold a lock on it that ends with the process at the latest."""
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # An old lock file may be writable where the folder is not; that must not show only later.
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        lock = (folder / ".lock").open("a")
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error means a file system without locks, which should still be usable.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"Another run is writing to {folder}. Wait for it, or choose another --out."
                ) from error
        yield


def refuse_earlier_run(folder: Path) -> None:
    """Raise an InputError if the folder holds a result or a checkpoint."""
    if is_finished(folder) or Checkpoint(folder).exists():
        what = "a result" if is_finished(folder) else "an unfinished run"
        raise InputError(f"{folder} holds {what}. {EARLIER_RUN_HINT}")


def plan(
    folder: Path, existing: Existing, fingerprint: dict[str, str], case: Case
) -> tuple[Plan, dict[str, Any]]:
    """Decide what a run of the case, with this fingerprint, does. Nothing is changed.

    Return that, and the summary or the checkpoint's manifest on which it builds.
    """
    if existing is Existing.OVERWRITE:
        return Plan.START, {}
    if existing is Existing.REFUSE:
        refuse_earlier_run(folder)
    checkpoint, limit = Checkpoint(folder), case.solver.max_iterations
    summary = load_summary(folder) if is_finished(folder) else {}
    if not (summary or checkpoint.exists()):
        _refuse_other_files(folder, [*RESULT_FILES, *case.further_files])
        return Plan.START, {}
    # A checkpoint is the later of the two: --overwrite keeps the old result until the end.
    stored = checkpoint.manifest() if checkpoint.exists() else summary
    if changed := changed_parts(stored.get("fingerprint", {}), fingerprint):
        raise another_problem(folder, f"[{'], ['.join(changed)}] changed, or a file named there")
    if not checkpoint.exists():
        unfinished = summary["stop_reason"] in [reason for reason in Stop if reason.can_resume]
        return Plan.REPEAT if unfinished and not _at_limit(summary, limit) else Plan.SKIP, summary
    same = all(summary.get(key) == stored.get(key) for key in ("fingerprint", INDIRECT))
    return (Plan.SKIP, summary) if same and _at_limit(summary, limit) else (Plan.RESUME, stored)


def another_problem(folder: Path, cause: str) -> InputError:
    """Return the error for a folder that cannot be resumed with this case."""
    return InputError(
        f"{folder} belongs to another problem: {cause}. Undo the change, pass --overwrite "
        "instead, or choose another --out."
    )


def _at_limit(summary: dict[str, Any], limit: int) -> bool:
    return bool(summary["stop_reason"] == Stop.MAX_ITERATIONS and summary["iterations"] >= limit)


def _refuse_other_files(folder: Path, names: list[str]) -> None:
    killed_while_saving = any(folder.glob(".*.summary.json"))
    taken = [name for name in names if (folder / name).exists()]
    if taken and not killed_while_saving:
        raise InputError(
            f"{folder} holds a {taken[0]} that the result would replace. Move it, or choose "
            "another --out."
        )
