"""Take each step on a coarse level, whose model F_H is corrected by its defect at the iterate:

    solve F_H(z) = F_H(zₙ) − ΠRₙ from zₙ,    xₙ₊₁ = xₙ + P(z − zₙ).

Here zₙ is xₙ on the coarse mesh, P interpolates, and Π restricts the residual. A step costs one
fine evaluation of F and no fine adjoint. If a level cannot take it well, it is dropped and tried on
the next finer one. After the last level the method goes on alone. These tests are heuristic.
"""

import logging
import math
from dataclasses import replace

from petsc4py import PETSc

from resesop.solver.levels import CoarseLevel, Hierarchy
from resesop.solver.methods.base import Method, Record
from resesop.solver.methods.coarse_progress import CoarseProgress, excess
from resesop.solver.methods.settings import DEFAULT_TAU
from resesop.solver.problem import Iterate, Point
from resesop.solver.snapshot import Snapshot
from resesop.solver.stop_reasons import HaltError

logger = logging.getLogger(__name__)

# The default τ lets the residual exceed the noise by a margin. The coarse goal keeps this share of
# it, so that the fine residual meets its goal although the defect has changed.
MARGIN_SHARE = 0.75
# It keeps only this share for the noise that the coarse level leaves out, and so cannot fit.
UNSEEN_MARGIN_SHARE = 0.4
# The coarse model's own error is taken to be this share of the signal that the level leaves out.
UNRESOLVED_SHARE = 0.3
# A level holds the field while its interpolation error is below this share of the expected error.
INTERPOLATION_SHARE = 0.4
# The same under a penalty, which would give a finer mesh sharper edges and peaks.
INTERPOLATION_SHARE_WITH_PENALTY = 0.12
# After this many coarse iterations the fine model is evaluated, whatever the residual.
MOST_COARSE_ITERATIONS = 100
# A step that misses the goal is kept only if it leaves at most this share of the excess residual.
CONTRACTION = 0.6
# The error of iterative fine solves may be about this share of δ.
SOLVE_ERROR = 1e-3


class _TooCoarseError(Exception):
    """The level cannot take the step. The text says why."""


class Multilevel(Method):
    """Wraps a method, and runs another of its kind on each coarse level. δ must be known."""

    def __init__(self, fine: Method, hierarchy: Hierarchy) -> None:
        super().__init__(fine.problem, fine.settings)
        self._fine, self._hierarchy = fine, hierarchy
        self._level = 0  # the number of levels that have been left
        self._distance = 0.0
        self._tau = self.settings.discrepancy_factor

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        is_stale = False
        while self._level < len(self._hierarchy):
            try:
                if level := self._hierarchy.level(self._level):
                    point, record = self._solve_on(level, now)
                    is_stale = True
                    return self._evaluate(point, now), record
            except _TooCoarseError as error:
                logger.info("Going on at a finer level: %s.", error)
            except (HaltError, ArithmeticError) as error:
                logger.info("Going on at a finer level: the coarse step failed (%s).", error)
            self._go_to(self._level + 1)
        return self._fine.advance(self.problem.evaluate(now.point) if is_stale else now)

    def distance(self, x: PETSc.Vec) -> float:
        """Take it from the coarse level, so that the fine norm need never be assembled."""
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
        goal, start = self._coarse_goal(seen, left_out), level.restrict(now.point)
        at_start = level.problem.model.linearize(start.x)
        problem = replace(level.problem, data=at_start.value - residual, delta=goal / self._tau)
        method = type(self._fine)(problem, self.settings)
        current = problem.iterate_at(start, at_start)
        if current.residual_norm <= goal:
            raise _TooCoarseError("the residual has detail that the coarse mesh cannot hold")
        progress = CoarseProgress(level, current, self.delta * math.sqrt(seen))
        # Later steps mostly correct the coarse model, and tell little of the field's error.
        is_first = now.point.x.equal(self.problem.start)
        while current.residual_norm > goal and progress.count < MOST_COARSE_ITERATIONS:
            current, _ = method.advance(current)
            progress.add(current, goal)
            if progress.has_stalled():
                raise _TooCoarseError("the coarse iteration has stalled")
            if is_first and not self._holds_field(level, current.point.x, progress):
                raise _TooCoarseError("the field has detail that the coarse mesh cannot hold")
        self._distance = method.distance(current.point.x)
        record = Record(coarse_unknowns=start.x.size, coarse_iterations=progress.count)
        return level.corrected(now.point, start, current.point), record

    def _coarse_goal(self, seen: float, left_out: float) -> float:
        """Return the coarse residual with which the fine one is a little below τδ."""
        kept = MARGIN_SHARE**2 * seen + UNSEEN_MARGIN_SHARE**2 * (1 - seen)
        # A higher τ may stand for doubt about δ, so none of what it adds is given up.
        given_up = (1 - kept) * (min(self._tau, DEFAULT_TAU) ** 2 - 1)
        unresolved = UNRESOLVED_SHARE**2 * max(left_out**2 - self.delta**2, 0.0)
        return math.sqrt((self._tau**2 - (1 - seen) - given_up) * self.delta**2 + unresolved)

    def _holds_field(self, level: CoarseLevel, x: PETSc.Vec, progress: CoarseProgress) -> bool:
        """Return whether the mesh adds little to the error that the noise will leave in x."""
        share = INTERPOLATION_SHARE_WITH_PENALTY if self.problem.penalty else INTERPOLATION_SHARE
        expected = progress.error_at(self.delta * math.sqrt(self._tau**2 - 1))
        return level.interpolation_error(x) <= share * expected

    def _evaluate(self, point: Point, now: Iterate) -> Iterate:
        model = self._hierarchy.fine_model(SOLVE_ERROR * self.delta / now.residual_norm)
        following = self.problem.iterate_at(point, model.linearize(point.x))
        reached = following.residual_norm <= self._tau * self.delta
        if not reached and excess(following, self.delta) > CONTRACTION * excess(now, self.delta):
            raise _TooCoarseError("the coarse model predicts the fine one poorly")
        return following
