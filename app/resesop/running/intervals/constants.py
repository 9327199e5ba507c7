"""The posterior of constants at a least-squares minimum, which matches their standard errors."""

import math

import numpy as np
import scipy
from petsc4py import PETSc

from resesop.running.checks.linear_fit import LinearFit
from resesop.running.intervals.derivative import parameter_points
from resesop.running.intervals.inference import Inference
from resesop.running.intervals.priors import INDEPENDENT
from resesop.running.intervals.values import moments_of
from resesop.running.job import Job
from resesop.solver.jacobian import entries
from resesop.uncertainty.matern import Matern
from resesop.uncertainty.posterior import Part, Posterior


def infer_constants(job: Job, fit: LinearFit, defect: PETSc.Vec, level: float) -> Inference:
    """Return the fit's normal distribution in the form of a `Posterior`. Collective.

    Each constant counts as measured without noise, and the `shifts` carry the whole covariance.
    """
    if not fit.known.all():
        raise ArithmeticError("the data do not determine every constant")
    widening = fit.quantile(level) / scipy.special.ndtri((1 + level) / 2)
    covariance = widening**2 * fit.covariance_with(defect)
    unknowns = job.model.parameters.unknowns
    knots = [job.comm.bcast(parameter_points(each)) for each in unknowns]
    owners = np.repeat(np.arange(len(knots)), list(map(len, knots)))
    errors, identity = np.sqrt(covariance.diagonal()), np.eye(len(owners))
    sizes = np.array([errors[owners == n].max() or 1.0 for n in range(len(knots))])
    parts = {
        each.name: Part(Matern(size, INDEPENDENT), knots[n], identity[owners == n] / size)
        for n, (each, size) in enumerate(zip(unknowns, sizes.tolist(), strict=True))
    }
    variances, axes = np.linalg.eigh(covariance / np.outer(sizes[owners], sizes[owners]))
    change = entries(fit.x - job.problem.start) / sizes[owners]
    posterior = Posterior(parts, change, 0 * change, axes * np.sqrt(variances.clip(min=0)))
    features = [float(len(each)) for each in knots]
    moments = moments_of(job.model.parameters, posterior)
    return Inference(
        posterior, moments, features, fit.deviation * math.sqrt(fit.count), has_prior=False
    )
