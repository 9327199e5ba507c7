"""Who may write to a result folder, and what a run does about what is there."""

import errno
import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path

from resesop.case.fingerprint import changed_sections
from resesop.checkpoint import Checkpoint
from resesop.errors import InputError
from resesop.results.files import explain_write_errors
from resesop.results.store import RESULT_FILES, is_finished, load_summary
from resesop.solver.verdicts import Stop


class Plan(Enum):
    START = auto()
    RESUME = auto()
    SKIP = auto()


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make the folder, and hold a lock on it that dies with the process."""
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("w")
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


def plan(
    folder: Path, fingerprint: dict[str, str], max_iterations: int, *, resume: bool, overwrite: bool
) -> Plan:
    checkpoint = Checkpoint(folder)
    if resume and overwrite:
        raise InputError("--resume keeps what is there and --overwrite does not. Choose one.")
    if overwrite:
        checkpoint.remove()
        return Plan.START
    if not (is_finished(folder) or checkpoint.exists()):
        # A run that was killed while it saved has left its result.h5.
        if not (folder / "result.h5").exists() and (
            taken := [n for n in RESULT_FILES if (folder / n).exists()]
        ):
            raise InputError(
                f"{folder} holds a {taken[0]} that the result would replace. Choose another --out, "
                "or pass --overwrite."
            )
        return Plan.START
    if not resume:
        raise InputError(
            f"{folder} holds {'a result' if is_finished(folder) else 'an unfinished run'}. Pass "
            "--resume to go on with it, --overwrite to replace it, or choose another --out."
        )
    summary = load_summary(folder) if is_finished(folder) else {}
    stored = checkpoint.manifest() if checkpoint.exists() else summary
    if changed := changed_sections(stored.get("fingerprint", {}), fingerprint):
        raise InputError(
            f"{folder} belongs to another problem: [{'], ['.join(changed)}] changed, or a file "
            "named there. Undo the change, pass --overwrite instead, or choose another --out."
        )
    if checkpoint.exists():
        same = summary.get("fingerprint") == fingerprint
        at_limit = (
            summary.get("stop_reason") == Stop.MAX_ITERATIONS
            and summary["iterations"] >= max_iterations
        )
        return Plan.SKIP if same and at_limit else Plan.RESUME
    return Plan.START if summary["stop_reason"] == Stop.INTERRUPTED else Plan.SKIP
