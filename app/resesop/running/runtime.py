"""The conditions under which a case runs: threads, signals, messages, failures and clean-up."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from pde_models.errors import ModelError
from pde_models.fem import garbage
from pde_models.fem.collective import together
from resesop.errors import InputError
from resesop.launch import THREAD_SETTINGS

logger = logging.getLogger(__name__)

# Seconds for which a rank that has failed waits for the others to fail too.
PATIENCE = 10.0


class StrandedError(RuntimeError):
    """This rank has failed, and others wait for it in a call that only an abort can end."""


@contextmanager
def managed(comm: MPI.Comm) -> Iterator[list[str]]:
    """Run with one BLAS thread a rank unless the user chose, and yield the warnings so far.

    Collective. An exception leaves the block on every rank, or else as a `StrandedError`.
    """
    # What an earlier case left would otherwise add up over a batch, and use up communicators.
    garbage.collect(comm)
    threads = None if os.environ.keys() & THREAD_SETTINGS else 1
    with _failing_together(comm), threadpool_limits(threads), _Warnings() as warnings:
        try:
            yield warnings
        except ModelError as error:
            raise InputError(str(error)) from error


@contextmanager
def aborting_if_stranded(comm: MPI.Comm) -> Iterator[None]:
    try:
        yield
    except StrandedError:
        logger.exception("The job is aborted.")
        comm.Abort(1)


class Signals:
    """A handler that notes a request to stop. A second Ctrl-C ends the process at once."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._since = math.inf

    def __call__(self, number: int, _frame: object) -> None:
        # `timeout` and some launchers deliver one signal twice.
        if number == signal.SIGINT and time.monotonic() > self._since + 0.5:
            raise KeyboardInterrupt
        if self.received is None:
            self.received, self._since = number, time.monotonic()


@contextmanager
def deferred_signals(*, deliver: bool = True) -> Iterator[Signals]:
    """Hold back SIGINT and SIGTERM until the outermost such block ends, which may drop them."""
    if isinstance(outer := signal.getsignal(signal.SIGTERM), Signals):
        yield outer
        return
    signals = Signals()
    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, signals) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    if deliver and signals.received:
        signal.raise_signal(signals.received)


@contextmanager
def _failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Like `together`, for a block that communicates. The ranks meet on a line of their own."""
    aside = comm.Dup()
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    meeting = aside.Ibarrier()
    deadline = time.monotonic() + (PATIENCE if failure else math.inf)
    while not meeting.Test():
        if time.monotonic() > deadline:
            raise StrandedError(f"Rank {comm.rank} failed alone: {failure!r}") from failure
        time.sleep(1e-3)
    try:
        with together(aside):
            if failure:
                raise failure
    finally:
        aside.Free()


class _Warnings(logging.Handler):
    """Collects the warnings of both packages, for the summary."""

    _LOGGERS = logging.getLogger("resesop"), logging.getLogger("pde_models")

    def __enter__(self) -> list[str]:
        self.setLevel(logging.WARNING)
        self._messages: list[str] = []
        for source in self._LOGGERS:
            source.addHandler(self)
        return self._messages

    def __exit__(self, *_: object) -> None:
        for source in self._LOGGERS:
            source.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._messages:
            self._messages.append(record.getMessage())
