"""A second process that draws the pictures. It loads Matplotlib while the case is being solved.

It only saves time: without it, or if it has died, the work is done in this process. A worker of
`concurrent.futures` would not do, since it outlives a parent that is killed.
"""

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pkgutil import resolve_name
from typing import Any

_connection: ContextVar[socket.socket | None] = ContextVar("connection", default=None)


@contextmanager
def worker_started(preparation: str = "resesop.results.views:prepare_drawing") -> Iterator[None]:
    """Keep a worker for `call`, unless there is one. It first runs this "module:function".

    SIGPIPE must be ignored, as it is unless PETSc has installed its own handler.
    """
    with ExitStack() as stack:
        if _connection.get() is None:
            with suppress(OSError):
                ours, theirs = map(stack.enter_context, socket.socketpair())
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, preparation],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    process_group=0,  # A run that Ctrl-C has stopped is still drawn.
                )
                theirs.close()
                stack.callback(process.wait)
                stack.callback(process.terminate)
                stack.callback(ours.close)
                stack.callback(_connection.reset, _connection.set(ours))
        yield


def call[T](work: Callable[[], T]) -> T:
    """Return the value of `work`, from the worker if there is one. Both must be picklable."""
    if connection := _connection.get():
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            _send(connection, work)
            return _receive(connection)
    return work()


def _serve(preparation: str) -> None:
    """Work until the parent closes the connection or dies, or until a piece of work fails."""
    # An abrupt end could leave Matplotlib's lock on its font cache behind.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    connection = socket.socket(fileno=sys.stdin.fileno())
    gc.disable()
    resolve_name(preparation)()
    gc.freeze()
    while True:
        _send(connection, _receive(connection)())
        gc.collect()


def _send(connection: socket.socket, value: object) -> None:
    with connection.makefile("wb") as stream:
        pickle.dump(value, stream, pickle.HIGHEST_PROTOCOL)  # This protocol copies no array.


def _receive(connection: socket.socket) -> Any:
    with connection.makefile("rb") as stream:
        return pickle.load(stream)


if __name__ == "__main__":
    _serve(sys.argv[1])
