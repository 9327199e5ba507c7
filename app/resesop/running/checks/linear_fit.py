"""The standard errors of constants, from the linearization at a least-squares minimum."""

import logging
import math

import numpy as np
import scipy
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats, Mask
from resesop.data.blocks import blocks_of
from resesop.data.measurements import Evaluation
from resesop.running.job import Job
from resesop.solver.iteration import Solution
from resesop.solver.jacobian import Jacobian
from resesop.solver.problem import Point
from resesop.solver.spaces import compute_on_root, norm

logger = logging.getLogger(__name__)

# A misfit is beyond chance if noise would give one as large with less than this probability.
CHANCE = 1e-3
# With at least this many readings, the standard errors allow for correlated misfits of neighbours.
LEAST_FOR_BLOCKS = 200
# The correlation is used if it raises a variance by more than this factor, which is beyond chance.
SHARED_MISFIT = 2.5
# A constant has no standard error if it has this weight in a combination that has no effect at all.
ARBITRARY_WEIGHT = 1e-3


class LinearFit:
    """The model, linearized at a least-squares minimum. Methods are collective.

    Attributes:
        count: The number of fitted readings, minus the number of nuisance values.
        freedom: The degrees of freedom: `count` minus the rank of the Jacobian.
        readings: The readings' norm, or their response to the constants if that is larger.
        misfit: The norm of the residual.
        beyond_chance: Whether the misfit is too high for δ.
        knows_noise: Whether the errors come from δ. Otherwise they come from the misfit.
        deviation: The standard deviation of one reading, in the norm of Y.
        covariance: The covariance matrix of x.
    """

    def __init__(self, job: Job, solution: Solution | Evaluation) -> None:
        self._job, self._residual = job, solution.residual
        self.x = solution.x
        self.jacobian = Jacobian(job.problem, job.problem.evaluate(Point(solution.x)))
        self.count = job.comm.allreduce(np.count_nonzero(job.model.observations.weights))
        self.count -= job.model.observations.fitted
        self.freedom = self.count - len(self.jacobian.images)
        data = norm(job.model.observations, job.problem.data)  # a tank's are relative to the start
        self.readings = max(data, *self.jacobian.strengths)
        self.misfit = norm(job.model.observations, solution.residual)
        self.beyond_chance = self._is_beyond_chance(self.misfit)
        self.knows_noise = bool(job.problem.delta) and not self.beyond_chance
        self.deviation = self._noise_from(self.misfit) / math.sqrt(self.count)
        inverse = self.jacobian.inverse
        self.covariance: Floats = inverse @ self._covariance_of_components() @ inverse.T

    @property
    def has_errors(self) -> bool:
        return self.knows_noise or self.freedom > 0

    @property
    def known(self) -> Mask:
        """Which entries of x have a standard error."""
        seen = 1 - (self.jacobian.directions**2).sum(axis=1) < ARBITRARY_WEIGHT**2
        return np.asarray(seen & self.has_errors)

    def covariance_with(self, defect: PETSc.Vec) -> Floats:
        """Return the covariance of x, with the shift by the model's defect."""
        shift = self.shift(defect)
        return self.covariance + np.outer(shift, shift)

    def quantile(self, level: float) -> float:
        """Return how many standard errors an interval of this probability reaches to each side."""
        if self.knows_noise:
            return float(scipy.special.ndtri((1 + level) / 2))
        return float(scipy.special.stdtrit(max(self.freedom, 1), (1 + level) / 2))

    def shift(self, defect: PETSc.Vec) -> Floats:
        """Return how far x is from the minimum of a model whose readings differ by the defect."""
        return self.jacobian.inverse @ self.jacobian.components(defect)

    def noise_beside(self, defect: PETSc.Vec) -> float:
        """Return the norm of the noise, without the part of the misfit that the defect explains."""
        corrected = self._residual + defect
        fitted = np.linalg.norm(self.jacobian.components(corrected))
        left = math.sqrt(max(norm(self._job.model.observations, corrected) ** 2 - fitted**2, 0))
        return self._noise_from(min(self.misfit, left))

    def errors_from(self, noise: float) -> Floats:
        """Return the standard errors of x for independent noise of this norm."""
        errors: Floats = np.linalg.norm(self.jacobian.inverse, axis=1)
        return errors * noise / math.sqrt(self.count)

    def _is_beyond_chance(self, misfit: float) -> bool:
        if not (delta := self._job.problem.delta) or self.freedom <= 0:
            return False
        return bool(scipy.special.chdtrc(self.freedom, self.count * (misfit / delta) ** 2) < CHANCE)

    def _noise_from(self, misfit: float) -> float:
        """Return δ if this misfit agrees with it, and else the noise that the misfit implies."""
        if self._job.problem.delta and not self._is_beyond_chance(misfit):
            return self._job.problem.delta
        return misfit * math.sqrt(self.count / self.freedom) if self.freedom > 0 else 0.0

    def _covariance_of_components(self) -> Floats:
        """Return the covariance of the noise along the Jacobian's images.

        Where neighbours share their misfit, it is found from the scatter between blocks of them.
        """
        job, images, variance = self._job, self.jacobian.images, self.deviation**2
        sensors, space = job.measurements.sensors, job.model.observations
        independent = variance * np.eye(len(images))
        if sensors is None or self.count < LEAST_FOR_BLOCKS or not images:
            return independent
        blocks = blocks_of(sensors)
        count, own = blocks.max() + 1, blocks[space.layout.keys]
        weighted = space.dual(self._residual).array_r.copy()
        sums = job.comm.allreduce(
            np.array([np.bincount(own, weighted * each.array_r, count) for each in images], float)
        )
        spread = sums @ sums.T * count / max(count - len(images), 1)
        variances, axes = compute_on_root(self.x, lambda: np.linalg.eigh(spread))
        if variances.max() <= SHARED_MISFIT * variance:
            return independent
        logger.info("Neighbouring readings share their misfit, which widens the standard errors.")
        return np.array(axes * np.maximum(variances, variance) @ axes.T)
