"""The log of both packages. A record with `progress` has a share from 0 to 1, or None."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

LOGGERS = logging.getLogger("resesop"), logging.getLogger("pde_models")


class PrintingHandler(logging.Handler):
    """Prints notes, and each warning once. A subclass may show the progress in another way."""

    def __init__(self) -> None:
        super().__init__()
        self._warnings: set[str] = set()  # a run that starts anew gives most of them again

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if hasattr(record, "progress"):
            self.show_progress(text, record.progress)
        elif record.levelno < logging.WARNING:
            self.print_note(text)
        elif text not in self._warnings:
            self._warnings.add(text)
            print(f"warning: {text}", file=sys.stderr, flush=True)

    def show_progress(self, text: str, share: float | None) -> None:
        self.print_note(text)

    def print_note(self, text: str) -> None:
        print(text, flush=True)


@contextmanager
def handled_by(handler: logging.Handler) -> Iterator[None]:
    """Pass the block's notes, progress and warnings to the handler."""
    with ExitStack() as stack:
        for logger in LOGGERS:
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield
