"""The posterior at the values of a job's unknowns. All functions are collective."""

import math

import numpy as np

from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.metrics import Metric
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Unknown
from resesop.results.result import Site
from resesop.running.coarse_level import CoarseLevel
from resesop.running.intervals.derivative import parameter_points
from resesop.running.outcome import whole_values
from resesop.uncertainty.posterior import Posterior

# A value lies within the coarse mesh if its interpolation weights add up to at least this.
REACHED = 0.999


def moments_of(parameters: Parameters, posterior: Posterior) -> list[Floats]:
    """Return `Posterior.at` for this rank's parameters of each unknown."""
    return [posterior.at(each.name, parameter_points(each)) for each in parameters.unknowns]


def prolonged(
    moments: list[Floats], level: CoarseLevel, own: Parameters, posterior: Posterior
) -> list[Floats]:
    """Interpolate a level's moments. Outside its mesh, evaluate the posterior directly."""
    parts = []
    for coarse, transfer, unknown in zip(moments, level.transfers, own.unknowns, strict=True):
        fine = np.array(list(map(transfer.prolong, coarse)))
        missed = transfer.prolong(np.ones(coarse.shape[1])) < REACHED
        fine[:, missed] = posterior.at(unknown.name, parameter_points(unknown)[missed])
        parts.append(fine)
    return parts


def site_of(metric: Metric) -> Site:
    """Return on rank 0 the points, volumes and bounds of an unknown's values in a result."""
    unknown = metric.unknown
    places = whole_rows(unknown, parameter_points(unknown).T).T
    volumes = whole_values(unknown, unknown.dof_volumes[: unknown.dofs.owned])
    constants = dict(zip(unknown.keys.tolist(), unknown.constant_names, strict=False))
    return Site(places, volumes, bounds_of(metric), constants)


def whole_rows(unknown: Unknown, rows: Floats) -> Floats:
    """Return on rank 0, for each row of parameters, the values as a result holds them."""
    return np.array([whole_values(unknown, unknown.prolong(row.copy())) for row in rows])


def bounds_of(metric: Metric) -> tuple[float, float]:
    """Return the least and the greatest value of an unknown, or of its logarithm."""
    (lower, upper), unknown = metric.prior.bounds, metric.unknown
    if unknown.logarithmic:
        return math.log(lower) if lower > 0 else -math.inf, math.log(upper)
    return max(lower, 0.0) if unknown.positive else lower, upper
