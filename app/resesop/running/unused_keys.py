"""Keys that have no effect beside the others in a case.

They earn a warning and no refusal, so that one change, of the method or the norm, is enough to
compare two runs.
"""

import logging
from collections.abc import Iterator

from resesop.case.schema import Case
from resesop.solver.settings import Settings

logger = logging.getLogger(__name__)

_METHODS_THAT_TAKE = {
    "directions": ("accelerated", "resesop", "lbfgs"),
    "inner_steps": ("accelerated", "newton-cg"),
    "forcing": ("accelerated", "newton-cg"),
    "guard": ("accelerated",),
}


def warn_of_idle_keys(case: Case, delta: float | None) -> None:
    for key, context in dict.fromkeys([*_in_solver(case.solver, delta), *_in_problem(case)]):
        logger.warning("%s has no effect %s. Leave it out.", key, context)


def _in_solver(solver: Settings, delta: float | None) -> Iterator[tuple[str, str]]:
    method = f'with method = "{solver.method}"'
    for key, methods in _METHODS_THAT_TAKE.items():
        if getattr(solver, key) is not None and solver.method not in methods:
            yield f"solver.{key}", method
    if solver.ctc == "auto" and solver.method != "resesop":
        yield 'solver.ctc = "auto"', method
    if solver.tolerance != Settings().tolerance and delta and solver.stop == "auto":
        yield "solver.tolerance", "on data with a known noise level"


def _in_problem(case: Case) -> Iterator[tuple[str, str]]:
    for unknown in case.unknown:
        if unknown.length and unknown.norm in ("L2", "Lp"):
            yield "unknown.length", f'with norm = "{unknown.norm}"'
        if unknown.scale and len(case.unknown) == 1:
            yield "unknown.scale", "with one unknown"
    for experiment in case.experiment:
        if experiment.initial and case.model.type != "custom" and not case.time:
            yield "experiment.initial", "without [time]"
        for kind in ("neumann", "robin"):
            for group in getattr(experiment, kind):
                # A list may leave components free.
                if not isinstance(experiment.dirichlet.get(group, []), list):
                    yield f"experiment.{kind}.{group}", "beside a Dirichlet condition there"
