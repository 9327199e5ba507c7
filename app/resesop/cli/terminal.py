"""What the user sees: a progress bar on a terminal, plain lines in a log."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from resesop.launch import announced_place

if TYPE_CHECKING:
    from mpi4py import MPI

    from rich.progress import Progress


def running_world() -> "MPI.Intracomm | None":
    """Return the communicator of all ranks, if MPI has started and has more than one."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def is_first_rank() -> bool:
    """Works before MPI has started, and under a foreign mpirun, too."""
    place = running_world() or announced_place()
    return place is None or place.rank == 0


def complain(message: str) -> None:
    if is_first_rank():
        print(f"resesop: {message}", file=sys.stderr, flush=True)


def discard_output() -> None:
    """Send all further output nowhere, once its reader has gone."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def showing_messages(speaks: bool) -> Iterator[None]:
    """Show the library's log on a rank that `speaks`, and keep the others quiet."""
    with ExitStack() as stack:
        bar = _progress_bar() if speaks else None
        if bar:
            stack.enter_context(bar)
        handler = _Display(bar) if speaks else logging.NullHandler()
        for logger in map(logging.getLogger, ("resesop", "pde_models")):
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield


def _progress_bar() -> "Progress | None":
    # Under mpirun the output is a pipe. `-n` sets this variable if a terminal is at its end.
    if not (sys.stdout.isatty() or os.environ.get("TTY_COMPATIBLE") == "1"):
        return None
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        console=Console(soft_wrap=True),
        transient=True,
        redirect_stderr=sys.stderr.isatty() == sys.stdout.isatty(),
    )
    bar.add_task("working", total=None)
    return bar if bar.console.is_interactive else None


class _Display(logging.Handler):
    """Records with a `progress` (a share of the way, or None if unknown) move the bar."""

    def __init__(self, bar: "Progress | None") -> None:
        super().__init__()
        self._bar = bar

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if self._bar and hasattr(record, "progress"):
            share = record.progress
            total = None if share is None else 1
            self._bar.update(self._bar.task_ids[0], description=text, total=total, completed=share)
        elif record.levelno >= logging.WARNING:
            print(f"warning: {text}", file=sys.stderr, flush=True)
        else:
            try:
                print(text, flush=True)
            except OSError:  # the result matters more than its log
                discard_output()
