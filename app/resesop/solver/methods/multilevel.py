"""Take each step on a coarse level, whose model F_H is corrected by its defect at the iterate:

    solve F_H(z) = F_H(Rxₙ) − ΠRₙ from z = Rxₙ,    xₙ₊₁ = xₙ + P(z − Rxₙ).

P interpolates, and R and Π restrict x and the residual. A step takes one fine evaluation of F and
no fine adjoint. One that a level cannot take well is dropped and tried on the next finer level, and
after the last of them the problem's own method goes on. All of these tests are heuristic.
"""

import logging
import math
from dataclasses import replace

from resesop.solver.levels import CoarseLevel, Hierarchy
from resesop.solver.methods.base import Method, Record
from resesop.solver.problem import Iterate, Point
from resesop.solver.snapshot import Snapshot
from resesop.solver.stop_reasons import HaltError

logger = logging.getLogger(__name__)

# Noise that the coarse level leaves out cannot be fitted, so τ need not allow for it. The coarse
# goal keeps this share of the margin that τ gives it.
MARGIN_SHARE = 0.4
# A level holds the answer while its interpolation error is below this share of the iterate's error.
INTERPOLATION_SHARE = 0.5
# The coarse iteration has stalled if this many iterations leave this share of the excess residual.
STALL_WINDOW = 10
STALL_SHARE = 0.9
# After this many coarse iterations the fine model is evaluated, whatever the residual.
MOST_COARSE_ITERATIONS = 100
# A step that misses the goal is kept only if it leaves at most this share of the excess residual.
CONTRACTION = 0.6
# The error of iterative fine solves may be about this share of δ.
SOLVE_ERROR = 1e-3


class _TooCoarseError(Exception):
    """The level cannot take the step. The text says why."""


class Multilevel(Method):
    """Wraps the method that iterates on each level. δ must be known."""

    def __init__(self, fine: Method, hierarchy: Hierarchy) -> None:
        super().__init__(fine.problem, fine.settings)
        self._fine, self._hierarchy = fine, hierarchy
        self._level = 0  # the number of levels that have been left
        self._goal = self.settings.discrepancy_factor * self.delta

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        is_stale = False
        while self._level < len(self._hierarchy):
            try:
                if level := self._hierarchy.level(self._level):
                    point, record = self._solve_on(level, now)
                    is_stale = True
                    return self._evaluate(point, now), record
            except (_TooCoarseError, HaltError, ArithmeticError) as error:
                logger.info("Going on at a finer level: %s.", error)
            self._go_to(self._level + 1)
        return self._fine.advance(self.problem.evaluate(now.point) if is_stale else now)

    def save(self, snapshot: Snapshot) -> None:
        self._fine.save(snapshot)
        snapshot.numbers["level"] = self._level

    def restore(self, snapshot: Snapshot) -> None:
        self._fine.restore(snapshot)
        # An iteration that began without levels goes on without them.
        self._go_to(snapshot.numbers.get("level", len(self._hierarchy)))

    def _go_to(self, level: int) -> None:
        self._level = level
        if level >= len(self._hierarchy):
            self._hierarchy.leave()

    def _solve_on(self, level: CoarseLevel, now: Iterate) -> tuple[Point, Record]:
        """Iterate on the coarse level until the fine residual should meet the goal."""
        residual, left_out = level.restrict_residual(now.residual)
        start = level.restrict(now.point)
        at_start = level.problem.model.linearize(start.x)
        delta = self._coarse_delta(level.noise_share, left_out)
        problem = replace(level.problem, data=at_start.value - residual, delta=delta)
        method, goal = type(self._fine)(problem, self.settings), self._goal * delta / self.delta
        current = problem.iterate_at(start, at_start)
        if current.residual_norm <= goal:
            raise _TooCoarseError("the residual is finer than the coarse mesh")
        excesses, error = [_excess(current, delta)], math.inf
        while current.residual_norm > goal and len(excesses) <= MOST_COARSE_ITERATIONS:
            last, (current, _) = current, method.advance(current)
            excesses.append(_excess(current, delta))
            if min(excesses) > STALL_SHARE * min(excesses[:-STALL_WINDOW], default=math.inf):
                raise _TooCoarseError("the coarse iteration has stalled")
            step = level.distance(last.point.x, current.point.x)
            error = _error_after(step, excesses[-2], excesses[-1])
            rough = level.interpolation_error(current.point.x)
            logger.debug("  its %d r %.3g goal %.3g step %.3g est %.3g interp %.3g ratio %.2f norm %.3g", len(excesses)-1, current.residual_norm, goal, step, error, rough, rough/error, level.distance(current.point.x, problem.start))
            if rough > INTERPOLATION_SHARE * error:
                raise _TooCoarseError("the field has detail that the coarse mesh cannot hold")
        record = Record(coarse_unknowns=start.x.size, coarse_iterations=len(excesses) - 1)
        return level.corrected(now.point, start, current.point), record

    def _coarse_delta(self, noise_share: float, left_out: float) -> float:
        """Return the δ with which the coarse goal leaves the fine residual below τδ."""
        kept = max(noise_share, 1 - (left_out / self.delta) ** 2)
        margin = MARGIN_SHARE**2 * (1 - self.settings.discrepancy_factor**-2)
        return self.delta * math.sqrt(kept + margin * (1 - kept))

    def _evaluate(self, point: Point, now: Iterate) -> Iterate:
        model = self._hierarchy.fine_model(SOLVE_ERROR * self.delta / now.residual_norm)
        following = self.problem.iterate_at(point, model.linearize(point.x))
        allowed = CONTRACTION * _excess(now, self.delta)
        if following.residual_norm > self._goal and _excess(following, self.delta) > allowed:
            raise _TooCoarseError("the coarse model predicts the fine one poorly")
        return following


def _excess(iterate: Iterate, noise: float) -> float:
    """Return the part of the residual that is not noise, taken to be orthogonal to that."""
    return math.sqrt(max(iterate.residual_norm**2 - noise**2, 0.0))


def _error_after(step: float, before: float, after: float) -> float:
    """Estimate the error of x after a step that has lowered the excess residual so far.

    A projection lowers the squared error by the squared step, and the squared error is taken to
    fall in proportion to the residual.
    """
    return step * math.sqrt(after / (before - after)) if 0 < after < before else math.inf
