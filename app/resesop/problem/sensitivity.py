"""How strongly the readings depend on each parameter of an unknown.

A parameter's sensitivity is ‖F'e‖ per unit of its volume. For white noise w in Y, the variance of
an entry of F'ᵀw is the squared norm of that column, so a few adjoint solves estimate them all.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import mpi4py.MPI  # noqa: F401 (PETSc finds its MPI library only after this)

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import on_root
from pde_models.fem.reductions import largest_magnitude
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.model import COLD_START_TOLERANCE, PdeModel
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import TIGHT
from pde_models.parameters.averages import LocalMean
from pde_models.parameters.unknowns import Unknown

logger = logging.getLogger(__name__)

# The number of random probes for sensitivity weights. Each costs an adjoint solve. Before
# smoothing, the estimate's relative standard deviation is 1/√(2·probes).
WEIGHT_PROBES = 32
# The number of probes for a sensitivity map, which is only displayed and so needs fewer.
MAP_PROBES = 12
# The number of probes for a map if each takes an iterative solve or many time steps.
COSTLY_MAP_PROBES = 4
# The relative tolerance of iterative solves for a map.
MAP_TOLERANCE = 1e-2
# Rounds of averaging over neighbours. They reach about two cells far.
SMOOTHING_ROUNDS = 6
# This share of the mean is added to each sensitivity, which keeps the weights away from zero.
WEIGHT_FLOOR = 0.03
# An effect on the readings below this share of their size is taken to be rounding.
NEGLIGIBLE = 1e-10
# This share of the mean is added to each sensitivity before smoothing, to avoid log 0.
LOG_FLOOR = 1e-8


def sensitivity_maps(model: PdeModel, x: PETSc.Vec, at_x: PdeLinearization) -> list[Floats]:
    """Estimate each unknown's sensitivities at x, with a largest value of 1. Collective.

    Where the readings do not depend on an unknown, its map is zero, and a warning says so.
    """
    cheap = model.direct and not model.equation.transient
    # Of a single constant, the map can only tell whether it has an effect.
    single = all(unknown.total == 1 for unknown in model.parameters.unknowns)
    probes = MAP_PROBES if cheap else 1 if single else COSTLY_MAP_PROBES
    maps = _estimate(model, x, at_x, probes, MAP_TOLERANCE)
    comm = model.parameters.comm
    peaks = [largest_magnitude(comm, each) for each in maps]
    for unknown, peak in zip(model.parameters.unknowns, peaks, strict=True):
        if peak == 0:
            logger.warning(
                "The readings do not depend on '%s', so the result says nothing of it. Check that "
                "the experiments have sources or boundary values, and the sensors see them.",
                unknown.name,
            )
    return [each / (peak or 1.0) for each, peak in zip(maps, peaks, strict=True)]


def weigh_by_sensitivity(model: PdeModel, powers: Sequence[float]) -> None:
    """Weight each unknown's norm by a power of its sensitivity at the start. Collective."""
    if not any(powers):
        return
    parameters, start = model.parameters, model.parameters.start()
    try:
        # Loose solves would make the norm, and so every iterate, depend on the number of ranks.
        estimates = _estimate(model, start, model.linearize(start), WEIGHT_PROBES, TIGHT)
    except ArithmeticError:
        return  # the iteration fails likewise at its start, and reports the cause
    for metric, estimate, power in zip(parameters.metrics, estimates, powers, strict=True):
        weights = (estimate / (_mean(metric.unknown, estimate) or 1.0) + WEIGHT_FLOOR) ** power
        metric.weigh(weights / _mean(metric.unknown, weights))


def _estimate(
    model: PdeModel, x: PETSc.Vec, at_x: PdeLinearization, probes: int, tolerance: float
) -> list[Floats]:
    """Return each unknown's sensitivities up to a factor, or zeros if they are only rounding."""
    if exact := at_x.sensitivities():
        return exact
    observation, parameters = model.observations, model.parameters
    generator = np.random.default_rng(0)
    deviations = np.sqrt(np.abs(observation.dual(observation.ones()).array_r))
    squares = parameters.zeros()
    # Random signs have the least variance, but in a single probe they could cancel exactly.
    draw: Callable[[int], Any] = generator.standard_normal
    if probes > 1:
        draw = partial(generator.choice, [-1.0, 1.0])
    for _ in range(probes):
        drawn = on_root(parameters.comm, lambda: draw(observation.total))
        noise = observation.vector(deviations * observation.layout.scatter(drawn))
        column = at_x.transpose(noise, tolerance)
        squares += column * column
    rounding = _rounding_level(model, at_x.states, noise)
    estimates = []
    for unknown, values, part in zip(
        parameters.unknowns, parameters.split(x), parameters.split(squares), strict=True
    ):
        # Σ‖F'eᵢ‖ bounds the effect of a change by 1 in every parameter.
        effect = parameters.comm.allreduce(np.sqrt(part / probes).sum())
        size = unknown.typical_size(np.array([values, unknown.start]))
        # An unknown that is zero has no size by which its effect could be judged.
        negligible = rounding == np.inf or (size > 0 and size * effect <= rounding)
        sensitivities = np.sqrt(part) / unknown.volumes
        estimates.append(0 * part if negligible else _smoothed(unknown, sensitivities))
    return estimates


def _rounding_level(model: PdeModel, states: Floats, probe: PETSc.Vec) -> float:
    """Return the change of the readings that rounding or an iterative solver could cause.

    It is infinite if the sensors read only prescribed values, so that any change is rounding.
    """
    equation = model.equation
    if not model.observations.reads_states_alone:
        return 0.0
    weights = np.abs(model.observations.pull_back(probe))
    by_dof = weights.sum(axis=(0, 1))
    free = weights if equation.prescribed.names else weights[~equation.conditions.is_prescribed()]
    sums = by_dof.sum(), free.sum(), by_dof @ equation.dofs.component_sizes(states)
    total, of_free_values, size = equation.domain.comm.allreduce(np.array(sums))
    accuracy = NEGLIGIBLE if model.direct else COLD_START_TOLERANCE
    return np.inf if of_free_values <= NEGLIGIBLE * total else accuracy * size


def _smoothed(unknown: Unknown, values: Floats) -> Floats:
    """Take local geometric means, which do not spread the peak at a sensor to its surroundings."""
    mean = _mean(unknown, values)
    if unknown.placement.pooled or mean == 0:
        return values
    logarithms, local_mean = np.log(values / mean + LOG_FLOOR), LocalMean(unknown)
    for _ in range(SMOOTHING_ROUNDS):
        logarithms = local_mean(logarithms)
    return mean * np.exp(logarithms)


def _mean(unknown: Unknown, values: Floats) -> float:
    return float(unknown.domain.comm.allreduce(unknown.volumes @ values) / unknown.volume)
