"""Keep two writers, and a user's own files, apart in an output folder."""

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from resesop.errors import InputError, option
from resesop.results.files import explain_write_errors

CHECKPOINT_MANIFEST = "checkpoint/manifest.json"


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
                    f"Another run is writing to {folder}. Wait for it, or choose another "
                    f"{option('out')}."
                ) from error
        yield


@contextmanager
def one_at_a_time(folder: Path) -> Iterator[None]:
    """Make the folder, and wait until no other process is in such a block for it."""
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # a file system without such locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def refuse_other_files(folder: Path, names: Iterable[str], argument: str = "out") -> None:
    """Raise an InputError if a folder without a result has a file of one of these names."""
    killed_while_saving = any(folder.glob(".*.summary.json"))
    taken = [name for name in names if (folder / name).exists()]
    if taken and not killed_while_saving:
        raise InputError(
            f"{folder} holds a {taken[0]} that the result would replace. Move it, or choose "
            f"another {option(argument)}."
        )
