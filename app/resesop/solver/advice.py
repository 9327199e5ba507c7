"""What to change after a run has missed its stopping rule. No setting in force is advised."""

import math
from collections.abc import Iterator

from resesop.errors import alternatives, option
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings
from resesop.solver.stop_reasons import Stop

_CHECK_MODEL = (
    "Check sources, boundary conditions and bounds, and that unknown.initial is of the right size."
)
_FIXED = {
    Stop.NOISE_FLOOR: _CHECK_MODEL,
    Stop.DIVERGED: _CHECK_MODEL,
    Stop.STAGNATED: _CHECK_MODEL,
    Stop.NON_FINITE: _CHECK_MODEL,
    Stop.SOLVE_FAILED: _CHECK_MODEL,
    Stop.MAX_ITERATIONS: "Raise solver.max_iterations and go on with {resume}.",
    Stop.ZERO_GRADIENT: (
        "Check that the experiments' sources and boundary values excite the state, or change "
        "unknown.initial."
    ),
    Stop.INTERRUPTED: "Go on with {resume}.",
}


def advice(reason: Stop, problem: InverseProblem, settings: Settings) -> Iterator[str]:
    """Yield a sentence for each kind of cure. Collective."""
    leaves_range = reason in (Stop.NON_FINITE, Stop.SOLVE_FAILED)
    purposes = {
        "To allow for more noise": (reason in (Stop.NOISE_FLOOR, Stop.STAGNATED), _more_noise),
        "To keep the coefficient in its range": (leaves_range, _within_range),
        "For shorter steps": (
            leaves_range or reason in (Stop.DIVERGED, Stop.STAGNATED),
            _shorter_steps,
        ),
    }
    if reason in _FIXED:
        yield _FIXED[reason].format(resume=option("resume"))
    for purpose, (applies, cures) in purposes.items():
        if applies and (choices := list(cures(problem, settings))):
            yield f"{purpose}, {alternatives(choices)}."


def _more_noise(problem: InverseProblem, settings: Settings) -> Iterator[str]:
    if not settings.method_class.regularizes:
        return
    if problem.delta is None:
        yield "give data.sigma"
    elif settings.stop in ("auto", "discrepancy"):
        yield "raise data.delta or sigma"
        yield 'set solver.stop = "held-out"'


def _within_range(problem: InverseProblem, settings: Settings) -> Iterator[str]:
    if problem.logarithmic is None or problem.logarithmic.min()[1] == 0:
        yield 'set unknown.transform = "log"'
    if settings.method_class.takes_penalty:
        lower, upper = problem.bounds()
        if lower.min()[1] == -math.inf:
            yield "give unknown.lower"
        if upper.max()[1] == math.inf:
            yield "give unknown.upper"


def _shorter_steps(problem: InverseProblem, settings: Settings) -> Iterator[str]:
    method, default = settings.method_class, Settings()
    if method.estimates_ctc and settings.ctc != "auto":
        yield 'set solver.ctc higher or to "auto"'
    if "forcing" in method.keys and problem.delta is not None:
        yield "raise solver.forcing"
    if method.regularizes and settings.method != default.method:
        yield f'use solver.method = "{default.method}"'
