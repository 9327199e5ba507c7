"""Warn where the data or the mesh suggest a mistake in the units, the geometry or the norm."""

import logging

import numpy as np
import scipy
from ufl import SpatialCoordinate
from ufl.algorithms.analysis import extract_type

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.running.checks.linear_fit import CHANCE
from resesop.running.job import Job

logger = logging.getLogger(__name__)

# The start's residual gets a warning if it is below this share of δ, and too low to be chance.
FAR_BELOW = 1 / 3
# The sensors get a warning if they span less than this share of the mesh's extent, and less than
# this share of its nodes is near them. A mesh that is graded towards them is large on purpose.
TINY_SHARE = 0.01
# Nodes are near the sensors within this multiple of their span.
NEAR = 2.0


def warn_of_assumptions(job: Job, first_residual: float) -> None:
    """Log the warnings that apply. Collective."""
    _warn_of_plane_model(job)
    _warn_of_spikes(job)
    if job.case.data:
        _warn_of_close_start(job, first_residual)
        _warn_of_clustered_sensors(job)


def _warn_of_plane_model(job: Job) -> None:
    """Warn if the mesh's file says that it is axisymmetric, and the form has no radius."""
    declared = job.domain.on_whole_mesh(lambda mesh: mesh.axisymmetric)
    if declared and not extract_type(job.model.equation.form, SpatialCoordinate):
        logger.warning(
            "%s has axisymmetric elements, but the model is plane. Set model.axisymmetric = true "
            "for a built-in model, or multiply your own form by the radius x[0].",
            job.case.mesh.file or "The mesh",
        )


def _warn_of_spikes(job: Job) -> None:
    """Warn of a field whose norm allows spikes at point sources, where the state is singular."""
    equation = job.model.equation
    if equation.domain.dimension == 1 or not any(e.point_sources for e in equation.experiments):
        return
    for metric, coefficient in zip(
        job.model.parameters.metrics, equation.coefficients, strict=True
    ):
        is_field = metric.unknown.placement.space in ("node", "cell")
        is_rough = is_field and metric.prior.norm in ("L2", "Lp")
        if is_rough and coefficient.function in equation.jacobian.coefficients():
            logger.warning(
                "With the %s norm, '%s' takes spikes at point sources and sensors, and its values "
                'there mean nothing. Use space = "node" with norm = "H1".',
                *(metric.prior.norm, metric.unknown.name),
            )


def _warn_of_close_start(job: Job, residual: float) -> None:
    """Warn if the start's residual is too small for the stated noise."""
    noise = job.measurements.noise
    if not noise.delta or noise.from_scatter or residual >= FAR_BELOW * noise.delta:
        return
    count = noise.count or job.model.observations.total
    if scipy.special.chdtr(count, count * (residual / noise.delta) ** 2) < CHANCE:
        logger.warning(
            "The start fits the data far better than the stated noise allows: its residual is "
            "%.3g, and delta is %.3g. Check the size and the unit of %s.",
            *(residual, noise.delta, "data.delta" if noise.source == "given" else "sigma"),
        )


def _warn_of_clustered_sensors(job: Job) -> None:
    """Warn if all sensors lie in a tiny part of the mesh. Collective."""
    if (sensors := job.measurements.sensors) is None:
        return
    span, extent = float(np.ptp(sensors.points, axis=0).max()), job.domain.extent
    if 0 < span <= TINY_SHARE * extent:
        near = job.domain.on_whole_mesh(lambda mesh: _nodes_near(mesh, sensors.points, NEAR * span))
        if near:
            return
        logger.warning(
            "All sensors lie within %.3g of each other, in a mesh that is %.3g across and not "
            "refined there. Check that their coordinates and the mesh have the same unit.",
            *(span, extent),
        )


def _nodes_near(mesh: MeshData, points: Floats, distance: float) -> bool:
    """Return whether more nodes lie near the points than one cell has, and not a tiny share."""
    near = np.count_nonzero(abs(mesh.points - points.mean(axis=0)).max(axis=1) <= distance)
    return bool(near > max(mesh.cells.shape[1], TINY_SHARE * len(mesh.points)))
