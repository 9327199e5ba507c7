"""Show a run's progress and its warnings in a Jupyter notebook."""

import logging
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from resesop.log import handled_by

# The least time between two updates of a bar that advances.
UPDATE_SECONDS = 0.2


@contextmanager
def notebook_progress() -> Iterator[None]:
    """Show a progress bar below the cell while the block runs. Elsewhere this does nothing."""
    ipython = sys.modules.get("IPython")
    if not hasattr(ipython and ipython.get_ipython(), "kernel"):
        yield
        return
    from IPython.display import display

    handler = _NotebookHandler(display({"text/plain": ""}, raw=True, display_id=True))  # type: ignore[no-untyped-call, unused-ignore]
    try:
        with handled_by(handler):
            yield
    finally:
        handler.show("", "")


class _NotebookHandler(logging.Handler):
    def __init__(self, output: Any) -> None:
        super().__init__()
        self._output, self._updated = output, -math.inf
        self._warnings: set[str] = set()  # a run that starts anew gives most of them again

    def emit(self, record: logging.LogRecord) -> None:
        text, share = record.getMessage(), getattr(record, "progress", None)
        if record.levelno >= logging.WARNING:
            if text not in self._warnings:
                print(f"warning: {text}", file=sys.stderr, flush=True)
            self._warnings.add(text)
        elif not hasattr(record, "progress"):
            print(text, flush=True)
        elif share is None or time.monotonic() > self._updated + UPDATE_SECONDS:
            value = "" if share is None else f' value="{share:.3f}"'
            self.show(text, f"<progress{value}></progress> {escape(text)}")
            self._updated = -math.inf if share is None else time.monotonic()

    def show(self, text: str, html: str) -> None:
        self._output.update({"text/plain": text, "text/html": html}, raw=True)
