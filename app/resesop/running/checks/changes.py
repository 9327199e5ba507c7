"""Treat a discretization error as negligible if it hardly alters a change from a reference.

After a reference, the error is a share of the change in the readings. Where the noise is low it
exceeds that on any usual mesh, yet fitting it may only move or rescale the objects a little.
If a run needs many iterations below that error, it is instead fitting it with artefacts.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from petsc4py import PETSc

from resesop.running.checks.discretization import (
    SAFETY,
    SHARE_OF_CHANGE,
    Grade,
    Verdict,
    noise_with,
    residual_of,
)
from resesop.running.job import Job
from resesop.solver import Linearization, Space
from resesop.solver.iteration import Iteration, Solution
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings

logger = logging.getLogger(__name__)

# The error is harmless if fitting it alters the field by at most this share of its change.
HARMLESS_SHARE = 0.25
# It is not harmless if the residual is below it for most iterations, and for more than this many.
MOST_ITERATIONS_BELOW = 10


def negligible_if_harmless(
    job: Job, verdict: Verdict, solution: Solution, coarse: Sequence[float] = ()
) -> Verdict:
    """Return the verdict, or a negligible one if the defect is harmless. Collective.

    `coarse` has the residuals of the iterates on coarse levels, which the history lacks.
    """
    if verdict.grade is Grade.NEGLIGIBLE or not job.measurements.fits_changes:
        return verdict
    path = [*coarse, *(row["residual"] for row in solution.history[: solution.iteration])]
    if _was_slow_below_error(job, verdict, solution, path):
        return verdict
    try:
        with job.uncounted():
            fitted = _fitted(job, verdict.defect.vector, solution, len(path))
            alteration = job.model.parameters.l2_norm(fitted)
    except ArithmeticError:
        return verdict
    change = job.model.parameters.l2_norm(solution.x - job.problem.start)
    if alteration >= HARMLESS_SHARE * change:
        return verdict
    logger.info(
        "The discretization error alters the field's change by about %.0f %%.",
        100 * alteration / change,
    )
    return replace(verdict, grade=Grade.NEGLIGIBLE, allowance=0.0)


def error_may_shrink(job: Job, verdict: Verdict, solution: Solution) -> bool:
    """Return whether a run that stops earlier could have an error that is small enough.

    Artefacts that fit the error also make it larger.
    """
    signal = solution.history[0]["residual"]
    return job.measurements.fits_changes and verdict.allowance < SHARE_OF_CHANGE * signal


def _was_slow_below_error(
    job: Job, verdict: Verdict, solution: Solution, path: list[float]
) -> bool:
    """Return whether the run failed or was slow once its residual was down to the error."""
    if not (solution.converged or solution.stop_reason.can_resume):
        return True
    error = SAFETY * (verdict.defect.size or 0.0)
    level = job.settings.discrepancy_factor * noise_with(job, error)
    above = sum(residual > level for residual in path)
    return len(path) - above > max(above, MOST_ITERATIONS_BELOW)


def _fitted(job: Job, defect: PETSc.Vec, solution: Solution, steps: int) -> PETSc.Vec:
    """Return the change of x that fits the defect as closely as the run has fitted the data."""
    parameters, space = job.model.parameters, job.model.observations
    model = _Linearized(parameters, space, job.operator.linearize(solution.x))
    delta = residual_of(solution) / job.settings.discrepancy_factor
    cost = job.problem.derivative_cost
    problem = InverseProblem(model, defect, parameters.zeros(), delta, derivative_cost=cost)
    return Iteration(problem, Settings(max_iterations=steps)).run().x


@dataclass(frozen=True)
class _Linearized:
    """The linear model h ↦ F'(x)h. It is its own linearization."""

    parameters: Space
    observations: Space
    at_x: Linearization
    value: PETSc.Vec | None = None

    def linearize(self, x: PETSc.Vec) -> "_Linearized":
        return replace(self, value=self.derivative(x))

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        return self.at_x.derivative(h)

    def adjoint(self, w: PETSc.Vec) -> PETSc.Vec:
        return self.at_x.adjoint(w)
