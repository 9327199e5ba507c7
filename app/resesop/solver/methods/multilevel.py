"""Take each step on a coarse level, whose model F_H is corrected by its defect at the iterate:

    solve F_H(z) = F_H(Rxₙ) − ΠRₙ from z = Rxₙ,    xₙ₊₁ = xₙ + P(z − Rxₙ).

P interpolates, and R and Π restrict x and the residual. A step takes one fine evaluation of F and
no fine adjoint. One that a level cannot take well is dropped and tried on the next finer level, and
after the last of them the problem's own method goes on. All of these tests are heuristic.
"""

import logging
import math
from dataclasses import replace

from petsc4py import PETSc

from resesop.solver.levels import CoarseLevel, Hierarchy
from resesop.solver.methods.base import Method, Record
from resesop.solver.methods.settings import DEFAULT_TAU
from resesop.solver.problem import Iterate, Point
from resesop.solver.snapshot import Snapshot
from resesop.solver.stop_reasons import HaltError

logger = logging.getLogger(__name__)

# The default τ lets the residual exceed the noise by a margin. The coarse goal keeps this share of
# it, so that the fine residual meets its goal although the defect has changed.
MARGIN_SHARE = 0.75
# It keeps only this share for noise that the coarse level leaves out, and so cannot fit.
UNSEEN_MARGIN_SHARE = 0.4
# The coarse model's own error is taken to be this share of the signal that the level leaves out.
UNRESOLVED_SHARE = 0.3
# A level holds the field while its interpolation error is below this share of the expected error.
INTERPOLATION_SHARE = 0.4
# The same under a penalty, which would give a finer mesh sharper edges and peaks.
INTERPOLATION_SHARE_WITH_PENALTY = 0.12
# The coarse iteration has stalled if this many iterations leave this share of the excess residual.
STALL_WINDOW = 8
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
        self._distance = 0.0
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

    def distance(self, x: PETSc.Vec) -> float:
        """Measure it on the coarse level, so that the fine norm need never be assembled."""
        return self._distance if self._level < len(self._hierarchy) else self._fine.distance(x)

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
        # The share of δ² that the coarse level sees. Noise that is not white adds to it.
        seen = max(level.noise_share, 1 - (left_out / self.delta) ** 2)
        start = level.restrict(now.point)
        at_start = level.problem.model.linearize(start.x)
        delta = self._coarse_delta(seen, left_out)
        problem = replace(level.problem, data=at_start.value - residual, delta=delta)
        method = type(self._fine)(problem, self.settings)
        current = problem.iterate_at(start, at_start)
        progress = _Progress(level, current, self.delta * math.sqrt(seen))
        # Later steps mostly correct the coarse model, and tell little of the field's error.
        is_first = now.point.x.equal(self.problem.start)
        share = INTERPOLATION_SHARE_WITH_PENALTY if problem.penalty else INTERPOLATION_SHARE
        goal = self.settings.discrepancy_factor * delta
        while current.residual_norm > goal and progress.count < MOST_COARSE_ITERATIONS:
            current, _ = method.advance(current)
            progress.add(current)
            if progress.has_stalled():
                raise _TooCoarseError("the coarse iteration has stalled")
            error = progress.error_at(math.sqrt(self._goal**2 - self.delta**2))
            rough = level.interpolation_error(current.point.x)
            logger.debug("  its %d r %.3g goal %.3g est %.3g interp %.3g ratio %.2f", progress.count, current.residual_norm, goal, error, rough, is_first*rough/error)
            if is_first and rough > share * error:
                raise _TooCoarseError("the field has detail that the coarse mesh cannot hold")
        if not progress.count:
            raise _TooCoarseError("the residual has detail that the coarse mesh cannot hold")
        self._distance = method.distance(current.point.x)
        record = Record(coarse_unknowns=start.x.size, coarse_iterations=progress.count)
        return level.corrected(now.point, start, current.point), record

    def _coarse_delta(self, seen: float, left_out: float) -> float:
        """Return the δ with which the coarse goal leaves the fine residual below τδ."""
        tau = self.settings.discrepancy_factor
        kept = MARGIN_SHARE**2 * seen + UNSEEN_MARGIN_SHARE**2 * (1 - seen)
        squared = tau**2 - (1 - seen) - (1 - kept) * (min(tau, DEFAULT_TAU) ** 2 - 1)
        unresolved = UNRESOLVED_SHARE**2 * max(left_out**2 - self.delta**2, 0.0)
        return math.sqrt(squared * self.delta**2 / tau**2 + unresolved)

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


class _Progress:
    """Follows a coarse iteration whose data have this much noise."""

    def __init__(self, level: CoarseLevel, first: Iterate, noise: float) -> None:
        self._level, self._noise = level, noise
        self._least = [_excess(first, noise)]  # after each iteration
        self._anchor, self._anchor_excess = first.point.x, self._least[0]
        self._slope = math.inf

    @property
    def count(self) -> int:
        return len(self._least) - 1

    def add(self, iterate: Iterate) -> None:
        x, excess = iterate.point.x, _excess(iterate, self._noise)
        self._least.append(min(excess, self._least[-1]))
        if excess <= self._anchor_excess / 2:
            self._slope = self._level.distance(x, self._anchor) ** 2 / (self._anchor_excess - excess)
            self._anchor, self._anchor_excess = x, excess

    def has_stalled(self) -> bool:
        window = self._least[-STALL_WINDOW - 1 :]
        return len(window) > STALL_WINDOW and window[-1] > STALL_SHARE * window[0]

    def error_at(self, excess: float) -> float:
        """Extrapolate the error of x to this excess residual, from its last halving.

        Projections lower the squared error by the squared distance that they move x. That error is
        taken to be in proportion to the excess residual.
        """
        return math.sqrt(self._slope * excess)
