"""The log of both packages. A record with `progress` has a share from 0 to 1, or None."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

LOGGERS = logging.getLogger("resesop"), logging.getLogger("pde_models")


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
