"""Why an iteration ends. `advice.py` has what to do about it."""

import math
from enum import StrEnum

from resesop.solver.problem import NonFiniteError


class Stop(StrEnum):
    DISCREPANCY = "discrepancy"
    TOLERANCE = "tolerance"
    HELD_OUT = "held_out"
    L_CURVE = "l_curve"
    LEAST_SQUARES = "least_squares"
    UNRESOLVED = "unresolved"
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
        met = Stop.DISCREPANCY, Stop.TOLERANCE, Stop.HELD_OUT, Stop.L_CURVE, Stop.LEAST_SQUARES
        return self in met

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


EXPLANATIONS = {
    Stop.DISCREPANCY: "The residual fell to tau times the noise level.",
    Stop.TOLERANCE: "The residual fell to solver.tolerance times that of the start.",
    Stop.HELD_OUT: "Further steps no longer predicted the held-out readings better.",
    Stop.L_CURVE: "Further steps made the field grow faster than they made the residual fall.",
    Stop.LEAST_SQUARES: "The constants reached the least-squares minimum.",
    Stop.UNRESOLVED: "The discretization is too coarse for these data: do not trust the result.",
    Stop.NOISE_FLOOR: (
        "The residual levelled off above tau times delta, and the iterate at that point is kept. "
        "Either the model does not describe the data, or delta is too low."
    ),
    Stop.MAX_ITERATIONS: "The iteration limit came first.",
    Stop.DIVERGED: (
        "The iteration moved away from the data. The problem is probably too nonlinear for its "
        "steps, or the model does not describe the data."
    ),
    Stop.STAGNATED: (
        "The residual stopped falling. Either the model cannot fit the data more closely, or the "
        "problem is too nonlinear for the steps."
    ),
    Stop.ZERO_GRADIENT: "The gradient is zero: here the data do not depend on the unknown.",
    Stop.NON_FINITE: "A value became infinite or NaN.",
    Stop.SOLVE_FAILED: "The model could not be solved at the next iterate.",
    Stop.INTERRUPTED: "The run was interrupted.",
}
