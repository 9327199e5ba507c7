"""Show a run's progress and its warnings in a Jupyter notebook."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from importlib import import_module
from typing import Any

from resesop.log import PrintingHandler, handled_by

# The least time between two updates of a bar that advances.
UPDATE_SECONDS = 0.2


@contextmanager
def notebook_progress() -> Iterator[None]:
    """Show a progress bar below the cell while the block runs. Elsewhere this does nothing."""
    ipython = sys.modules.get("IPython")
    if not (ipython and hasattr(ipython.get_ipython(), "kernel")):
        yield
        return
    display = import_module("IPython.display").display
    handler = _NotebookHandler(display({"text/plain": ""}, raw=True, display_id=True))
    try:
        with handled_by(handler):
            yield
    finally:
        handler.replace_output("", "")


class _NotebookHandler(PrintingHandler):
    def __init__(self, output: Any) -> None:
        super().__init__()
        self._output, self._updated = output, -math.inf

    def show_progress(self, text: str, share: float | None) -> None:
        if share is None or time.monotonic() > self._updated + UPDATE_SECONDS:
            value = "" if share is None else f' value="{share:.3f}"'
            self.replace_output(text, f"<progress{value}></progress> {escape(text)}")
            self._updated = -math.inf if share is None else time.monotonic()

    def replace_output(self, text: str, html: str) -> None:
        self._output.update({"text/plain": text, "text/html": html}, raw=True)
