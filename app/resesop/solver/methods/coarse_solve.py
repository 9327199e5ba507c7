"""Solve a coarse level's problem as far as the fine goal needs, or find that the level cannot."""

import logging
import math
from dataclasses import replace

from petsc4py import PETSc

from resesop.solver.levels import CoarseLevel
from resesop.solver.methods.base import Method
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import Iterate, Point
from resesop.solver.spaces import norm

logger = logging.getLogger(__name__)

# The default τ lets the residual exceed δ by a margin. The coarse goal uses only this share of the
# margin, so that the fine residual falls below τδ although the coarse model's defect has changed.
MARGIN_SHARE = 0.75
# The share of the margin that is used for the noise that the coarse level cannot represent.
UNSEEN_MARGIN_SHARE = 0.4
# The coarse model's own error is taken to be this share of the signal that the level leaves out.
UNRESOLVED_SHARE = 0.3
# A level resolves the field while its interpolation error is below this share of the error that the
# noise is expected to leave in x.
INTERPOLATION_SHARE = 0.4
# That share under a penalty, with which a finer mesh would give sharper edges and peaks.
INTERPOLATION_SHARE_WITH_PENALTY = 0.12
# The number of iterations over which a stall is detected.
STALL_WINDOW = 8
# The iteration has stalled if they leave more than this share of the excess residual.
STALL_SHARE = 0.9
# An iterate is near the coarse model's error if its excess is below this multiple of that error.
NEAR_ERROR = 1.5
# The iteration has fitted the coarse model's error if more than this many iterates were near it.
MOST_NEAR_ERROR = 3
# After this many iterations the fine model is evaluated, whatever the residual.
MOST_ITERATIONS = 100


class TooCoarseError(Exception):
    """The level cannot take the step. The text says why."""


def excess(iterate: Iterate, noise: float) -> float:
    """Return the norm of the part of the residual that is not noise, taken to be orthogonal."""
    return math.sqrt(max(iterate.residual_norm**2 - noise**2, 0.0))


class CoarseSolve:
    """One run of a method on a coarse level. Methods are collective.

    Args:
        fine: The method on the fine level. A new one of its kind runs here.
        level: The coarse level.
        origin: The fine point from which to start.
        fine_residual: The fine residual at `origin`, or at the result of `earlier` if that is
            given. It determines the defect.
        earlier: A run from the same origin, whose result has been evaluated on the fine level.
    """

    def __init__(
        self,
        fine: Method,
        level: CoarseLevel,
        origin: Point,
        fine_residual: PETSc.Vec,
        earlier: "CoarseSolve | None" = None,
    ) -> None:
        self._fine, self._level, self._origin = fine, level, origin
        self._tau, delta = fine.settings.discrepancy_factor, fine.delta
        residual, left_out = level.restrict_residual(fine_residual)
        # The share of δ² that the coarse level sees. Noise that is not white adds to it.
        seen = max(level.noise_share, 1 - (left_out / delta) ** 2)
        self._noise = delta * math.sqrt(seen)
        kept = MARGIN_SHARE**2 * seen + UNSEEN_MARGIN_SHARE**2 * (1 - seen)
        self._goal, self._sufficient = (
            self._goal_with(each, seen, left_out) for each in (kept, 1.0)
        )
        self._start = level.restrict(origin)
        at_start = level.problem.model.linearize(self._start.x)
        known = earlier._current.linearization if earlier else at_start
        problem = replace(level.problem, data=known.value - residual, delta=self._goal / self._tau)
        self._method = type(fine)(problem, fine.settings)
        self._current: Iterate = problem.iterate_at(self._start, at_start)
        self._least = [excess(self._current, self._noise)]  # after each iteration
        self._halved = self._start.x, self._least[0]  # where the excess last fell by half
        self._expected_error = math.inf
        self._left_out = left_out
        self.residuals: list[float] = []  # the fine one that each iteration predicts

    @property
    def iterations(self) -> int:
        return len(self.residuals)

    @property
    def distance(self) -> float:
        """The distance of the last iterate from the start of the whole iteration."""
        return self._method.distance(self._current.point.x)

    def run(self) -> Point:
        """Iterate, and return the fine point. Raise a TooCoarseError if the level fails."""
        if self._current.residual_norm <= self._goal:
            raise TooCoarseError("the residual has detail that the coarse mesh cannot hold")
        # Later runs mostly correct the coarse model, and tell little of the field's error.
        is_first = self._origin.x.equal(self._fine.problem.start)
        is_last = False
        while self._current.residual_norm > self._goal and not is_last:
            # Once the residual suffices, take one more step towards the goal. More would fit noise.
            is_last = (
                self._current.residual_norm <= self._sufficient
                or self.iterations + 1 == MOST_ITERATIONS
            )
            self._advance()
            window = self._least[-STALL_WINDOW - 1 :]
            if len(window) > STALL_WINDOW and window[-1] > STALL_SHARE * window[0]:
                raise TooCoarseError("the coarse iteration has stalled")
            if is_first and not self._resolves_field():
                raise TooCoarseError("the field has detail that the coarse mesh cannot hold")
        return self._level.corrected(self._origin, self._start, self._current.point)

    def model_error(self, fine_residual: PETSc.Vec) -> float:
        """Return by how much the coarse model has mispredicted the fine residual at the result."""
        difference = self._level.restrict_residual(fine_residual)[0] - self._current.residual
        return norm(self._method.observations, difference)

    def has_fitted(self, error: float) -> bool:
        """Return whether the run has gone so far that an error of this size has altered x."""
        near = sum(each < NEAR_ERROR * error for each in self._least[:-1])
        return near > MOST_NEAR_ERROR or error > self._fine.delta

    def _goal_with(self, kept: float, seen: float, left_out: float) -> float:
        """Return the coarse residual at which the fine one keeps this share of τ² − 1."""
        delta = self._fine.delta
        # A higher τ may stand for doubt about δ, so none of what it adds is given up.
        given_up = (1 - kept) * (min(self._tau, MethodSettings.default_tau) ** 2 - 1)
        unresolved = UNRESOLVED_SHARE**2 * max(left_out**2 - delta**2, 0.0)
        return math.sqrt((self._tau**2 - (1 - seen) - given_up) * delta**2 + unresolved)

    def _advance(self) -> None:
        self._current, _ = self._method.advance(self._current)
        x, now = self._current.point.x, excess(self._current, self._noise)
        self.residuals.append(math.hypot(self._current.residual_norm, self._left_out))
        self._least.append(min(now, self._least[-1]))
        earlier_x, earlier = self._halved
        if now < earlier / 2:
            # Projections lower the squared error by the squared distance that they move x. The
            # squared error is taken to be in proportion to the excess, down to that of the goal.
            slope = self._level.distance(x, earlier_x) ** 2 / (earlier - now)
            self._expected_error = math.sqrt(slope * self._fine.delta * math.sqrt(self._tau**2 - 1))
            self._halved = x, now
        logger.info(
            "   coarse %4d  residual %.4e  goal %.4e  on %s unknowns",
            *(self.iterations, self._current.residual_norm, self._goal, f"{x.size:,}"),
            extra={"progress": None},
        )

    def _resolves_field(self) -> bool:
        """Return whether the mesh adds little to the error that the noise will leave in x."""
        has_penalty = self._level.problem.penalty is not None
        share = INTERPOLATION_SHARE_WITH_PENALTY if has_penalty else INTERPOLATION_SHARE
        error = self._level.interpolation_error(self._current.point.x)
        return error <= share * self._expected_error
