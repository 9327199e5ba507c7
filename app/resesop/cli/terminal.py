"""Console output: a progress bar on a terminal, plain lines in a file or pipe."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from resesop.launch import rank_from_launcher
from resesop.log import PrintingHandler, handled_by

if TYPE_CHECKING:
    from mpi4py import MPI

    from rich.progress import Progress


def parallel_world() -> "MPI.Intracomm | None":
    """Return the communicator of all ranks, if MPI has started and has more than one."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1 else None


def is_first_rank() -> bool:
    """Return whether this is rank 0, also before MPI starts or under another MPI's mpirun."""
    process = parallel_world() or rank_from_launcher()
    return process is None or process.rank == 0


def print_error(message: str) -> None:
    if is_first_rank():
        print(f"resesop: {message}", file=sys.stderr, flush=True)


def discard_output() -> None:
    """Redirect stdout to the null device, for use after its reader has closed the pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def console_logging(enabled: bool) -> Iterator[None]:
    """Print the library's log if `enabled`, and otherwise suppress it."""
    with ExitStack() as stack:
        bar = _progress_bar() if enabled else None
        if bar:
            stack.enter_context(bar)
        stack.enter_context(handled_by(_ConsoleHandler(bar) if enabled else logging.NullHandler()))
        yield


def _progress_bar() -> "Progress | None":
    # A rank cannot tell where its output ends: MPICH gives it a pipe, and Open MPI a terminal.
    # `-n` sets the variable if it was typed in a terminal.
    is_rank = rank_from_launcher() is not None
    if not (os.environ.get("TTY_COMPATIBLE") == "1" or (sys.stdout.isatty() and not is_rank)):
        return None
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        console=Console(soft_wrap=True),
        transient=True,
        redirect_stderr=is_rank or sys.stderr.isatty() == sys.stdout.isatty(),
    )
    bar.add_task("working", total=None)
    return bar if bar.console.is_interactive else None


class _ConsoleHandler(PrintingHandler):
    def __init__(self, bar: "Progress | None") -> None:
        super().__init__()
        self._bar = bar

    def show_progress(self, text: str, share: float | None) -> None:
        if not self._bar:
            self.print_note(text)
            return
        task = self._bar.tasks[0]
        task.total = None if share is None else 1  # `update` cannot take a total away
        self._bar.update(task.id, description=text, completed=share or 0)

    def print_note(self, text: str) -> None:
        try:
            super().print_note(text)
        except OSError:  # a closed stdout must not end the run
            discard_output()
