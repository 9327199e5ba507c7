"""Minimize ‖F(x) − y‖ within bounds, by Levenberg and Marquardt's method with a trust region.

It does not regularize, so it is for a few constants.
"""

from importlib import import_module

import numpy as np
import scipy

from resesop.errors import InputError
from resesop.solver.jacobian import Jacobian, entries, vector_like
from resesop.solver.methods.base import MOST_BACKTRACKS, Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import DerivativeCost, InverseProblem, Iterate, Point
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, compute_on_root
from resesop.solver.stop_reasons import HaltError, Stop

# The most entries of x. Each costs a solve in every iteration.
MOST_ENTRIES = 200
# The longest first step, in multiples of the entries' sizes.
FIRST_RADIUS = 1.0
# The longest of any step. A longer one could take a logarithm to where F no longer depends on it.
LARGEST_RADIUS = 4.0
# A step that achieves more than this share of the predicted decrease doubles the radius.
GOOD_AGREEMENT = 0.75
# A step that achieves less than this share of the predicted decrease halves the radius.
POOR_AGREEMENT = 0.25
# A rejected step's length times this is the next radius.
SHRINK = 0.25
# x is at the minimum when a Gauss-Newton step would move it by this many standard errors at most.
AT_MINIMUM = 1e-2
# If no step lowers the residual, as when solves are inexact, this many standard errors suffice.
NEAR_MINIMUM = 0.3
# For exact data: x is at the minimum when that step is below this share of the entries' sizes.
NEGLIGIBLE_STEP = 1e-8
# For exact data, if no step lowers the residual, this share of the entries' sizes suffices.
SMALL_STEP = 1e-5
# The least damping, as a share of the least singular value. It only makes the step unique.
LEAST_DAMPING = 1e-6
# The damping grows by this factor until the step lies within the radius.
DAMPING_GROWTH = 1.25


class LeastSquares(Method):
    takes_penalty = True
    regularizes = False

    @classmethod
    def uses_derivative(cls, settings: MethodSettings, cost: DerivativeCost) -> bool:
        return True

    def __init__(self, problem: InverseProblem, settings: MethodSettings) -> None:
        super().__init__(problem, settings)
        import_module("scipy.optimize")  # here, so that no step's time includes the import
        if problem.start.size > MOST_ENTRIES:
            raise InputError(
                f'solver.method = "{settings.method}" is for up to {MOST_ENTRIES} constants, but '
                f"there are {problem.start.size:,} values to find. Leave the method out."
            )
        self.lower, self.upper = map(entries, problem.bounds())
        self.radius = FIRST_RADIUS

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        jacobian, x = Jacobian(self.problem, now), entries(now.point.x)
        if not jacobian.images:
            raise HaltError(Stop.ZERO_GRADIENT)
        excess = jacobian.components(now.residual)
        # The start may lie outside a bound by rounding.
        limits = (
            np.minimum(self.lower - x, 0) / jacobian.sizes,
            np.maximum(self.upper - x, 0) / jacobian.sizes,
        )

        def step_within(radius: float) -> tuple[Floats, float]:
            return compute_on_root(now.point.x, lambda: _step(jacobian, excess, limits, radius))

        whole_step, whole_decrease = step_within(np.inf)
        variance = now.residual_norm**2 / self.problem.data.size

        def is_within(standard_errors: float, share: float) -> bool:
            return bool(
                whole_decrease <= standard_errors**2 * variance or abs(whole_step).max() <= share
            )

        if is_within(AT_MINIMUM, NEGLIGIBLE_STEP):
            raise HaltError(Stop.LEAST_SQUARES)
        near = is_within(NEAR_MINIMUM, SMALL_STEP)
        for _ in range(MOST_BACKTRACKS):
            step, predicted = step_within(self.radius)
            length = float(np.linalg.norm(step))
            target = np.clip(x + jacobian.sizes * step, self.lower, self.upper)
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                trial = self.problem.evaluate(
                    Point(vector_like(now.point.x, target), now.point.subgradient)
                )
            except ArithmeticError as error:
                failure = error
            else:
                if (decrease := now.residual_norm**2 - trial.residual_norm**2) > 0:
                    self._adapt_radius(length, decrease, predicted)
                    return trial, Record(step=length)
            if near:
                raise HaltError(Stop.LEAST_SQUARES)
            self.radius = SHRINK * length
        raise failure

    def save(self, snapshot: Snapshot) -> None:
        snapshot.numbers["radius"] = self.radius

    def restore(self, snapshot: Snapshot) -> None:
        # Release 1 fitted constants by another method, whose iterate is as good a start as any.
        self.radius = snapshot.numbers.get("radius", FIRST_RADIUS)

    def _adapt_radius(self, length: float, decrease: float, predicted: float) -> None:
        if decrease < POOR_AGREEMENT * predicted:
            self.radius = length / 2
        elif decrease > GOOD_AGREEMENT * predicted:
            self.radius = min(max(self.radius, 2 * length), LARGEST_RADIUS)


def _step(
    jacobian: Jacobian, excess: Floats, limits: tuple[Floats, Floats], radius: float
) -> tuple[Floats, float]:
    """Return the least damped step within the limits and radius, and how far it lowers ‖R‖²."""
    unit = jacobian.strengths[0]
    matrix, size = (jacobian.directions * jacobian.strengths).T, len(jacobian.sizes)
    damping = LEAST_DAMPING * jacobian.strengths[-1]
    while True:
        damped = np.vstack([matrix, damping * np.eye(size)]) / unit
        target = np.append(-excess, np.zeros(size)) / unit
        step = scipy.optimize.lsq_linear(damped, target, limits, "bvls", tol=np.finfo(float).tiny).x
        if np.linalg.norm(step) <= radius:
            change = matrix @ step
            return step, float(-change @ (2 * excess + change))
        damping *= DAMPING_GROWTH
