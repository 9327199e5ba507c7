"""What the user sees: a progress bar on a terminal, plain lines in a log."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn


def is_first_rank() -> bool:
    """Works before MPI has started, too."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return bool(mpi.COMM_WORLD.rank == 0)
    return all(os.environ.get(name, "0") == "0" for name in ("PMI_RANK", "PMIX_RANK"))


def complain(message: str) -> None:
    if is_first_rank():
        print(f"resesop: {message}", file=sys.stderr, flush=True)


class _Display(logging.Handler):
    def __init__(self, bar: Progress | None) -> None:
        super().__init__()
        self._bar = bar

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if self._bar and hasattr(record, "progress"):
            task = (self._bar.task_ids or [self._bar.add_task(text, total=None)])[0]
            total = None if record.progress is None else 1
            self._bar.update(task, description=text, total=total, completed=record.progress or 0)
        elif record.levelno >= logging.WARNING:
            print(f"warning: {text}", file=sys.stderr, flush=True)
        else:
            print(text, flush=True)


@contextmanager
def showing_messages(speaks: bool) -> Iterator[None]:
    """Show the library's log on a rank that `speaks`, and keep the others quiet."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    animated = speaks and sys.stdout.isatty()
    with Progress(*columns, transient=True) if animated else nullcontext() as bar:
        handler = _Display(bar) if speaks else logging.NullHandler()
        loggers = [logging.getLogger(name) for name in ("resesop", "pde_models")]
        for logger in loggers:
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
        try:
            yield
        finally:
            for logger in loggers:
                logger.removeHandler(handler)
