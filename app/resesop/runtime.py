"""The conditions under which a case runs: threads, signals, messages and clean-up."""

import gc
import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from pde_models.errors import ModelError
from resesop.errors import InputError


@contextmanager
def managed(comm: MPI.Comm) -> Iterator[list[str]]:
    """Run with one BLAS thread a rank unless the user chose, and yield the warnings so far."""
    warnings: list[str] = []
    collector = logging.Handler(logging.WARNING)
    collector.emit = lambda record: warnings.append(record.getMessage())  # type: ignore[method-assign]
    loggers = [logging.getLogger(name) for name in ("resesop", "pde_models")]
    for logger in loggers:
        logger.addHandler(collector)
    chosen = {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"} & os.environ.keys()
    # What an earlier case left would otherwise add up over a batch, and use up communicators.
    gc.collect()
    PETSc.garbage_cleanup(comm)
    try:
        with threadpool_limits(None if chosen else 1):
            yield warnings
    except ModelError as error:
        raise InputError(str(error)) from error
    finally:
        for logger in loggers:
            logger.removeHandler(collector)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note SIGINT and SIGTERM in the list instead of dying. A second SIGINT ends the run at once."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
