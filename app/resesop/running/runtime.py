"""The conditions under which a case runs: threads, signals, messages, failures and clean-up."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

from mpi4py import MPI

from threadpoolctl import threadpool_limits

from pde_models.errors import ModelError
from pde_models.fem import garbage
from pde_models.fem.collective import together
from resesop.errors import InputError
from resesop.launch import REPEAT_WINDOW, THREAD_VARIABLES
from resesop.log import LOGGERS

logger = logging.getLogger(__name__)

# Seconds for which a rank that has failed waits for the others to fail too.
FAILURE_TIMEOUT = 10.0


class LoneFailureError(RuntimeError):
    """This rank has failed, and others wait for it in a call that only an abort can end."""


@contextmanager
def managed(comm: MPI.Comm) -> Iterator[list[str]]:
    """Run with one BLAS thread a rank unless the user chose, and yield the warnings so far.

    Collective. An exception leaves the block on every rank, or else as a `LoneFailureError`.
    """
    # What an earlier case left would otherwise add up over a batch, and use up communicators.
    garbage.collect(comm)
    threads = None if os.environ.keys() & THREAD_VARIABLES else 1
    if threads:
        import_module("scipy.linalg")  # The limit reaches SciPy's own BLAS only once it is loaded.
    with failing_together(comm), threadpool_limits(threads), _Warnings() as warnings:
        try:
            yield warnings
        except ModelError as error:
            raise InputError(str(error)) from error


@contextmanager
def abort_on_lone_failure(comm: MPI.Comm) -> Iterator[None]:
    """Abort the job if this rank fails while the others wait for it."""
    try:
        yield
    except LoneFailureError:
        logger.exception("The job is aborted.")
        comm.Abort(1)


@contextmanager
def cleaning_up() -> Iterator[ExitStack]:
    """Yield a stack that is unwound at the end, unless this rank has failed alone."""
    with ExitStack() as stack:
        try:
            yield stack
        except LoneFailureError:
            stack.pop_all()  # Closing a model is collective, and would never return.
            raise


class Signals:
    """A handler that notes a request to stop. A second Ctrl-C ends the process at once."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._since = math.inf

    def __call__(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT and time.monotonic() > self._since + REPEAT_WINDOW:
            raise KeyboardInterrupt
        if self.received is None:
            self.received, self._since = number, time.monotonic()


@contextmanager
def deferred_signals(*, deliver: bool = True) -> Iterator[Signals]:
    """Defer SIGINT and SIGTERM until the outermost such block ends, which may drop them."""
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


def wait_for_ranks(comm: MPI.Comm, seconds: float = math.inf) -> bool:
    """Return whether all ranks got here in time. Unlike a barrier, this leaves the core free."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True


@contextmanager
def failing_together(comm: MPI.Comm) -> Iterator[None]:
    """Like `together`, for a block that communicates.

    Ranks synchronize on a duplicate communicator.
    """
    duplicate = comm.Dup()
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if not wait_for_ranks(duplicate, FAILURE_TIMEOUT if failure else math.inf):
        raise LoneFailureError(f"Rank {comm.rank} failed alone: {failure!r}") from failure
    try:
        with together(duplicate):
            if failure:
                raise failure
    finally:
        duplicate.Free()


class _Warnings(logging.Handler):
    """Collects the warnings of both packages, for the summary."""

    def __enter__(self) -> list[str]:
        self.setLevel(logging.WARNING)
        self._messages: list[str] = []
        for source in LOGGERS:
            source.addHandler(self)
        return self._messages

    def __exit__(self, *_: object) -> None:
        for source in LOGGERS:
            source.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._messages:
            self._messages.append(record.getMessage())
