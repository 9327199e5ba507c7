"""Take each step on a coarse level, whose model F_H is corrected by its defect at the iterate:

    solve F_H(z) = F_H(zₙ) − ΠRₙ from zₙ,    xₙ₊₁ = xₙ + P(z − zₙ).

Here zₙ is xₙ on the coarse mesh, P interpolates, and Π restricts the residual. A step costs one
fine evaluation of F and no fine adjoint. If a level is too coarse, its step is discarded and the
next finer level is tried. After the last one the method runs on the fine level. The tests for "too
coarse" are heuristic.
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

# A step that has fitted the coarse model's error is taken again, with the defect at its end. That
# must lower the error to this share.
ERROR_DROP = 0.5
# A step that misses the goal is kept only if it leaves at most this share of the excess residual.
CONTRACTION = 0.6
# The error of iterative fine solves may be about this share of δ.
SOLVE_ERROR = 1e-3

_POOR_PREDICTION = "the coarse model predicts the fine one poorly"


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
        """Return ‖x − x₀‖ on the coarse level, so that the fine norm need not be assembled."""
        return self._distance if self._level < len(self._hierarchy) else self._fine.distance(x)

    def save(self, snapshot: Snapshot) -> None:
        self._fine.save(snapshot)
        snapshot.numbers |= {"level": self._level, "passed": self.coarse_residuals}

    def restore(self, snapshot: Snapshot) -> None:
        self._fine.restore(snapshot)
        self.coarse_residuals = list(snapshot.numbers.get("passed", []))
        # An iteration that began without levels goes on without them.
        self._go_to(snapshot.numbers.get("level", len(self._hierarchy)))

    def _go_to(self, level: int) -> None:
        self._level = level
        if level >= len(self._hierarchy):
            self._hierarchy.leave()

    def _step_on(self, level: CoarseLevel, now: Iterate) -> tuple[Iterate, Record]:
        solve = CoarseSolve(self._fine, level, now.point, now.residual)
        trial = self._try(solve, now)
        error, iterations = solve.model_error(trial.residual), solve.iterations
        if solve.has_fitted(error):
            solve = CoarseSolve(self._fine, level, now.point, trial.residual, solve)
            trial = self._try(solve, now)
            iterations += solve.iterations
            remaining = solve.model_error(trial.residual)
            if remaining > ERROR_DROP * error and solve.has_fitted(remaining):
                raise TooCoarseError(_POOR_PREDICTION)
        self._distance = solve.distance
        self.coarse_residuals += solve.residuals[:-1]
        return trial, Record(coarse_unknowns=level.problem.start.size, coarse_iterations=iterations)

    def _try(self, solve: CoarseSolve, now: Iterate) -> Iterate:
        """Run the coarse iteration, and evaluate the fine model at its result."""
        point, self._is_stale = solve.run(), True
        model = self._hierarchy.fine_model(SOLVE_ERROR * self.delta / now.residual_norm)
        trial = self.problem.iterate_at(point, model.linearize(point.x))
        reached = trial.residual_norm <= self.settings.discrepancy_factor * self.delta
        if not reached and excess(trial, self.delta) > CONTRACTION * excess(now, self.delta):
            raise TooCoarseError(_POOR_PREDICTION)
        return trial
