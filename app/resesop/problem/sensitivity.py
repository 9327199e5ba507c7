"""Where the data say much about an unknown, and where little."""

from mpi4py import MPI

import numpy as np

from pde_models.collective import on_root
from pde_models.geometry.mesh_data import Floats
from pde_models.model import PdeLinearization, PdeModel

# Each probe costs an adjoint solve; the estimate scatters by about 1/√(2·probes).
PROBES = 8


def sensitivities(
    model: PdeModel, linearization: PdeLinearization, probes: int = PROBES
) -> list[Floats]:
    """Estimate for each parameter ‖F'e‖ per unit of volume, with a largest value of 1. Collective.

    For white noise w in Y, the variance of an entry of F'ᵀw is the squared norm of that column.
    """
    observation, parameters = model.observations, model.parameters
    generator = np.random.default_rng(0)
    weights = np.sqrt(
        np.abs(observation.dual(observation.vector(np.ones(len(observation.weights)))).array_r)
    )
    squares = parameters.zeros()
    for _ in range(probes):
        signs = on_root(parameters.comm, lambda: generator.choice([-1.0, 1.0], observation.total))
        column = linearization.transpose(
            observation.vector(weights * observation.layout.scatter(signs))
        )
        squares += column * column
    densities = [
        np.sqrt(part) / unknown.volumes
        for unknown, part in zip(parameters.unknowns, parameters.split(squares), strict=True)
    ]
    largest = [parameters.comm.allreduce(each.max(initial=0), MPI.MAX) for each in densities]
    return [each / (top or 1.0) for each, top in zip(densities, largest, strict=True)]
