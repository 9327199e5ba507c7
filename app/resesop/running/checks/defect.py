"""Estimate the discretization error of the readings, called the defect, by extrapolation."""

import logging
from dataclasses import dataclass, field
from typing import Literal

from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.forward.time_grid import step_lengths
from pde_models.geometry.mesh_data import Floats
from resesop.data.measurements import Evaluation
from resesop.errors import InputError
from resesop.running.checks.budget import Budget
from resesop.running.job import Job
from resesop.running.levels import Resolution
from resesop.solver.iteration import Solution
from resesop.solver.spaces import combine, norm

logger = logging.getLogger(__name__)

type Axis = Literal["mesh", "time"]


@dataclass(frozen=True)
class Defect:
    """The estimate of the exact model's readings minus the discrete model's.

    Attributes:
        vector: Their difference, a vector of Y.
        size: Its norm, or None if nothing could be estimated.
        parts: The norm of the part from each cause, the mesh or the time step.
        skipped: The causes that were not estimated.
        failures: For each cause whose finer level could not be built or solved, the error.
    """

    vector: PETSc.Vec
    size: float | None = None
    parts: dict[Axis, float] = field(default_factory=dict)
    skipped: list[Axis] = field(default_factory=list)
    failures: dict[Axis, str] = field(default_factory=dict)


class DefectEstimator:
    """Compares a job's model with a finer level, or else a coarser one. Methods are collective."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._levels = job.levels
        self._budget = Budget(job)
        self._axes: list[Axis] = ["mesh", "time"] if job.model.equation.transient else ["mesh"]
        self._failures: dict[Resolution, str] = {}
        self._at_start: dict[Resolution, PETSc.Vec] = {}

    def at(self, solution: Solution | Evaluation) -> Defect:
        """Estimate the defect at an iterate, as it affects the fit."""
        options = [self._options(axis) for axis in self._axes]
        if self._job.checks_discretization is True:
            chosen = [resolution for each in options for resolution in each[:1]]
        else:
            chosen = self._budget.choose(options)
        if chosen:
            logger.info("Checking the discretization.", extra={"progress": None})
        vectors: dict[Axis, PETSc.Vec] = {}
        for resolution in chosen:
            try:
                change = self._fitted_change(resolution, solution)
            except (ArithmeticError, InputError, ModelError) as error:
                self._failures[resolution] = str(error)
                return self.at(solution)
            vectors[_axis(resolution)] = self._extrapolated(resolution, change)
        space = self._job.model.observations
        total = combine(space.zeros(), [1.0] * len(vectors), list(vectors.values()))
        skipped = [axis for axis in self._axes if axis not in vectors]
        failures = {_axis(each): text for each, text in self._failures.items() if each.is_finer}
        parts = {axis: norm(space, vector) for axis, vector in vectors.items()}
        return Defect(total, norm(space, total) if vectors else None, parts, skipped, failures)

    def _options(self, axis: Axis) -> list[Resolution]:
        both = Resolution(**{axis: 1}), Resolution(**{axis: -1})
        return [each for each in both if self._levels.exists(each) and each not in self._failures]

    def _extrapolated(self, resolution: Resolution, change: PETSc.Vec) -> PETSc.Vec:
        """Richardson's extrapolation, of order 2 in space and of the scheme's order in time."""
        space, sensors = self._job.model.observations, self._job.measurements.sensors
        order = self._job.model.equation.scheme.order
        remaining: Floats | float = 4.0**-resolution.mesh * 2.0 ** -(order * resolution.time)
        if resolution.time > 0 and sensors:  # early steps are split more often
            grids = self._levels.times(resolution), self._job.model.equation.times
            finer, own = (step_lengths(grid, sensors.time[space.layout.keys]) for grid in grids)
            remaining = (finer / own) ** order
        return space.vector(change.array_r / (1 - remaining))

    def _fitted_change(self, resolution: Resolution, solution: Solution | Evaluation) -> PETSc.Vec:
        job, level = self._job, self._levels[resolution]
        fits_changes = job.measurements.fits_changes
        if fits_changes and resolution not in self._at_start:
            with job.uncounted():
                own = job.model.linearize(job.problem.start).value
            self._at_start[resolution] = level.predict(job.problem.start) - own
        change = level.predict(solution.x) - (solution.residual + job.problem.data)
        return change - self._at_start[resolution] if fits_changes else change


def _axis(resolution: Resolution) -> Axis:
    return "mesh" if resolution.mesh else "time"
