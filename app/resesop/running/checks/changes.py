"""Excuse a discretization error that hardly alters a change from a reference.

After a reference, the error is a share of the change in the readings. Where the noise is low it
exceeds that on any usual mesh, yet fitting it may only move or rescale the objects a little.
A run that labours below that error is instead building stripes and speckle to fit it.
"""

import logging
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
# It is not if the run takes more iterations below it than above it, and more than these.
PATIENCE = 10


def excused(job: Job, verdict: Verdict, solution: Solution, passed: list[float]) -> Verdict:
    """Return the verdict, or a negligible one if the defect is harmless. Collective.

    `passed` has the residuals of the iterates on coarse levels, which the history lacks.
    """
    if verdict.grade is Grade.NEGLIGIBLE or not job.measurements.fits_changes:
        return verdict
    path = [*passed, *(row["residual"] for row in solution.history[: solution.iteration])]
    if _has_struggled(job, verdict, solution, path):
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


def may_shrink(job: Job, verdict: Verdict, solution: Solution) -> bool:
    """Return whether a run that stops earlier could have an error that is small enough.

    Stripes and speckle that were built to fit the error make it larger.
    """
    signal = solution.history[0]["residual"]
    return job.measurements.fits_changes and verdict.allowance < SHARE_OF_CHANGE * signal


def _has_struggled(job: Job, verdict: Verdict, solution: Solution, path: list[float]) -> bool:
    """Return whether the run failed or was slow once its residual was down to the error."""
    if not (solution.converged or solution.stop_reason.can_resume):
        return True
    error = SAFETY * (verdict.defect.size or 0.0)
    level = job.settings.discrepancy_factor * noise_with(job, error)
    above = sum(residual > level for residual in path)
    return len(path) - above > max(above, PATIENCE)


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
