"""Where the data say much about an unknown, and where little.

A parameter's sensitivity is ‖F'e‖ per unit of its volume. For white noise w in Y, the variance of
an entry of F'ᵀw is the squared norm of that column, so a few adjoint solves estimate them all.
"""

import logging
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from pde_models.fem.collective import on_root
from pde_models.forward.model import PdeModel
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown

logger = logging.getLogger(__name__)

# Each probe costs an adjoint solve; before smoothing, the estimate scatters by 1/√(2·probes).
PROBES = 32
# A map for the eye makes do with fewer and rougher ones, above all where each is dear.
MAP_PROBES, DEAR_PROBES, ROUGH_TOLERANCE = 12, 4, 1e-2
# Rounds of averaging over neighbours. They reach about two cells far.
ROUNDS = 6
# No weight counts a sensitivity as less than this share of the mean.
FLOOR = 0.03


def sensitivity_maps(model: PdeModel, x: PETSc.Vec) -> list[Floats]:
    """Estimate each unknown's sensitivities at x, with a largest value of 1. Collective."""
    cheap = model.direct and not model.equation.transient
    tolerance, model.tolerance = model.tolerance, ROUGH_TOLERANCE
    try:
        maps = _estimate(model, x, MAP_PROBES if cheap else DEAR_PROBES)
    finally:
        model.tolerance = tolerance
    comm = model.parameters.comm
    peaks = [comm.allreduce(each.max(initial=0), MPI.MAX) for each in maps]
    for unknown, peak in zip(model.parameters.unknowns, peaks, strict=True):
        if peak == 0:
            logger.warning(
                "The readings do not depend on '%s', so the result says nothing of it. Check that "
                "the experiments have sources or boundary values, and the sensors see them.",
                unknown.name,
            )
    return [each / (peak or 1.0) for each, peak in zip(maps, peaks, strict=True)]


def weigh_by_sensitivity(model: PdeModel, powers: Sequence[float]) -> None:
    """Make a change cheap where, at the start, the data see little of it. Collective."""
    if not any(powers):
        return
    parameters = model.parameters
    # Rough solves would make the norm, and so every iterate, depend on the number of ranks.
    model.set_accuracy(exact=True)
    try:
        estimates = _estimate(model, parameters.start(), PROBES)
    except ArithmeticError:
        return  # the iteration meets the same failure at its start, and explains it
    for metric, estimate, power in zip(parameters.metrics, estimates, powers, strict=True):
        weights = (estimate / (_mean(metric.unknown, estimate) or 1.0) + FLOOR) ** power
        metric.weigh(weights / _mean(metric.unknown, weights))


def _estimate(model: PdeModel, x: PETSc.Vec, probes: int) -> list[Floats]:
    observation, parameters = model.observations, model.parameters
    linearization = model.linearize(x)
    generator = np.random.default_rng(0)
    ones = observation.vector(np.ones(len(observation.weights)))
    deviations = np.sqrt(np.abs(observation.dual(ones).array_r))
    squares = parameters.zeros()
    for _ in range(probes):
        signs = on_root(parameters.comm, lambda: generator.choice([-1.0, 1.0], observation.total))
        noise = observation.vector(deviations * observation.layout.scatter(signs))
        column = linearization.transpose(noise)
        squares += column * column
    return [
        _smoothed(unknown, np.sqrt(part) / unknown.volumes)
        for unknown, part in zip(parameters.unknowns, parameters.split(squares), strict=True)
    ]


def _smoothed(unknown: Unknown, values: Floats) -> Floats:
    """Take local geometric means, which do not smear the peak at a sensor over its surroundings."""
    mean = _mean(unknown, values)
    if unknown.placement.pooled or mean == 0:
        return values
    domain, dofs = unknown.domain, unknown.dofs
    # Cells have no neighbours in their own mass matrix, so go by way of the nodes.
    form = ufl.TrialFunction(dofs.space) * ufl.TestFunction(domain.scalar_space(1))
    overlap = assemble_matrix(domain.compile(form * unknown.measure))
    overlap.assemble()
    on_nodes = overlap.getRowSum()
    node_volumes = np.where(on_nodes.array_r > 0, on_nodes.array_r, 1.0)

    def spread(x: Floats) -> Floats:
        back = np.empty(dofs.owned)
        overlap.mult(dofs.vector(unknown.prolong(x)), on_nodes)
        on_nodes.array[:] /= node_volumes
        overlap.multTranspose(on_nodes, dofs.vector(back))
        return unknown.restrict(back)

    logarithms, total = np.log(values / mean + 1e-8), spread(np.ones(unknown.size))
    for _ in range(ROUNDS):
        logarithms = spread(logarithms) / total
    return mean * np.exp(logarithms)


def _mean(unknown: Unknown, values: Floats) -> float:
    return float(unknown.domain.comm.allreduce(unknown.volumes @ values) / unknown.volume)
