"""Why an iteration ends, and what to tell the user about it."""

import math
from enum import StrEnum

from resesop.solver.problem import NonFiniteError


class Stop(StrEnum):
    DISCREPANCY = "discrepancy"
    TOLERANCE = "tolerance"
    HELD_OUT = "held_out"
    L_CURVE = "l_curve"
    NOISE_FLOOR = "noise_floor"
    MAX_ITERATIONS = "max_iterations"
    DIVERGED = "diverged"
    STAGNATED = "stagnated"
    ZERO_GRADIENT = "zero_gradient"
    NON_FINITE = "non_finite"
    SOLVE_FAILED = "solve_failed"
    INTERRUPTED = "interrupted"

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self in (Stop.DISCREPANCY, Stop.TOLERANCE, Stop.HELD_OUT, Stop.L_CURVE)

    @property
    def can_resume(self) -> bool:
        """Whether the run was cut short, so that further iterations may yet meet the rule."""
        return self in (Stop.MAX_ITERATIONS, Stop.INTERRUPTED)


class HaltError(Exception):
    """A method cannot take another step."""

    def __init__(self, reason: Stop) -> None:
        super().__init__(reason)
        self.reason = reason


def require_direction(squared_length: float) -> None:
    """Halt unless a gradient of this squared length can be followed."""
    if not math.isfinite(squared_length):
        raise NonFiniteError("the gradient is not finite")
    if squared_length <= 0:
        raise HaltError(Stop.ZERO_GRADIENT)


_KEEP_IN_RANGE = (
    'Keep the coefficient in its range with unknown.transform = "log" or with unknown.lower and '
    "unknown.upper, or shorten the steps with a higher solver.ctc."
)

EXPLANATIONS = {
    Stop.DISCREPANCY: "The residual fell to tau times the noise level.",
    Stop.TOLERANCE: "The residual fell to solver.tolerance times that of the start.",
    Stop.HELD_OUT: "Further steps no longer predicted the held-out readings better.",
    Stop.L_CURVE: "Further steps made the field grow faster than they made the residual fall.",
    Stop.NOISE_FLOOR: (
        "The residual met the noise above tau times delta, and the iterate at that point is kept. "
        "Delta is probably too low, or leaves out the model's error: raise data.delta or sigma, or "
        'set solver.stop = "held-out". Check sources, boundary conditions and bounds too, and that '
        "unknown.initial is of the right size."
    ),
    Stop.MAX_ITERATIONS: (
        "The iteration limit came first. Raise solver.max_iterations and go on with --resume."
    ),
    Stop.DIVERGED: (
        "The iteration moved away from the data. The problem is probably more nonlinear than "
        'solver.ctc allows: set it higher or to "auto", or use solver.method = "accelerated".'
    ),
    Stop.STAGNATED: (
        "The residual stopped falling. Either the model cannot fit the data to this noise level "
        "(raise data.delta or solver.tau; check sources, boundary conditions and bounds), or the "
        'problem is more nonlinear than solver.ctc allows (set it higher or to "auto").'
    ),
    Stop.ZERO_GRADIENT: (
        "The gradient is zero: here the data do not depend on the unknown. Check that the "
        "experiments' sources and boundary values excite the state, or change unknown.initial."
    ),
    Stop.NON_FINITE: f"A value became infinite or NaN. {_KEEP_IN_RANGE}",
    Stop.SOLVE_FAILED: f"The model could not be solved at the next iterate. {_KEEP_IN_RANGE}",
    Stop.INTERRUPTED: "The run was interrupted. Go on with --resume.",
}
