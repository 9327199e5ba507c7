"""Keys that have no effect beside the others in a case.

They get a warning and not an error, so that one change, of the method or the norm, is enough to
compare two runs.
"""

import logging
from collections.abc import Iterator

from resesop.case.schema import Case
from resesop.results.settings import NO_EFFECT
from resesop.solver.settings import Settings

logger = logging.getLogger(__name__)


def warn_of_unused_keys(case: Case, delta: float | None) -> None:
    """Log a warning for each such key. `delta` is the noise level, if that is known."""
    for key, context in dict.fromkeys([*_in_solver(case.solver, delta), *case.unused_keys()]):
        logger.warning("%s%s%s. Leave it out.", key, NO_EFFECT, context)


def _in_solver(solver: Settings, delta: float | None) -> Iterator[tuple[str, str]]:
    method = f'with method = "{solver.method}"'
    for key in solver.keys_of_other_methods():
        yield f"solver.{key}", method
    if solver.ctc == "auto" and not solver.method_class.estimates_ctc:
        yield 'solver.ctc = "auto"', method
    if not solver.method_class.regularizes:
        for key in ("stop", "tau", "tolerance"):
            if getattr(solver, key) != getattr(Settings(), key):
                yield f"solver.{key}", method
    elif solver.tolerance != Settings().tolerance and delta and solver.stop == "auto":
        yield "solver.tolerance", "on data with a known noise level"
