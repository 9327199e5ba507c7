"""Take each step on a coarse level, whose model F_H is corrected by its defect at the iterate:

    solve F_H(z) = F_H(zₙ) − ΠRₙ from zₙ,    xₙ₊₁ = xₙ + P(z − zₙ).

Here zₙ is xₙ on the coarse mesh, P interpolates, and Π restricts the residual. A step costs one
fine evaluation of F and no fine adjoint. If a level cannot take it well, it is dropped and tried on
the next finer one. After the last level the method goes on alone. These tests are heuristic.
"""

import logging

from petsc4py import PETSc

from resesop.solver.levels import CoarseLevel, Hierarchy
from resesop.solver.methods.base import Method, Record
from resesop.solver.methods.coarse_solve import CoarseSolve, TooCoarseError, excess
from resesop.solver.problem import Iterate
from resesop.solver.snapshot import Snapshot
from resesop.solver.stop_reasons import HaltError

logger = logging.getLogger(__name__)

# A step that has fitted the coarse model's error is taken again with the defect at its end. It is
# taken at most this many times in all.
MOST_ATTEMPTS = 3
# A step that misses the goal is kept only if it leaves at most this share of the excess residual.
CONTRACTION = 0.6
# The error of iterative fine solves may be about this share of δ.
SOLVE_ERROR = 1e-3


class Multilevel(Method):
    """Wraps a method, and runs another of its kind on each coarse level. δ must be known."""

    def __init__(self, fine: Method, hierarchy: Hierarchy) -> None:
        super().__init__(fine.problem, fine.settings)
        self._fine, self._hierarchy = fine, hierarchy
        self._level = 0  # the number of levels that have been left
        self._distance = 0.0
        self._is_stale = False  # whether F has been evaluated elsewhere since the current iterate

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        self._is_stale = False
        while self._level < len(self._hierarchy):
            try:
                if level := self._hierarchy.level(self._level):
                    return self._step_on(level, now)
            except TooCoarseError as error:
                logger.info("Going on at a finer level: %s.", error)
            except (HaltError, ArithmeticError) as error:
                logger.info("Going on at a finer level: the coarse step failed (%s).", error)
            self._go_to(self._level + 1)
        return self._fine.advance(self.problem.evaluate(now.point) if self._is_stale else now)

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

    def _step_on(self, level: CoarseLevel, now: Iterate) -> tuple[Iterate, Record]:
        model = self._hierarchy.fine_model(SOLVE_ERROR * self.delta / now.residual_norm)
        trial, solve, iterations = now, None, 0
        for _ in range(MOST_ATTEMPTS):
            solve = CoarseSolve(self._fine, level, now.point, trial.residual, solve)
            point, self._is_stale = solve.run(), True
            trial = self.problem.iterate_at(point, model.linearize(point.x))
            iterations += solve.iterations
            if not self._is_progress(now, trial):
                break
            if not solve.has_fitted_own_error(trial.residual):
                self._distance = solve.distance
                size = level.problem.start.size
                return trial, Record(coarse_unknowns=size, coarse_iterations=iterations)
        raise TooCoarseError("the coarse model predicts the fine one poorly")

    def _is_progress(self, now: Iterate, trial: Iterate) -> bool:
        if trial.residual_norm <= self.settings.discrepancy_factor * self.delta:
            return True
        return excess(trial, self.delta) <= CONTRACTION * excess(now, self.delta)
