"""Fit the rigid motion in measured displacements, which says nothing of the unknowns."""

from itertools import combinations

import numpy as np

from pde_models.fem.dofs import Dofs
from pde_models.forward.model import PdeModel
from pde_models.forward.sensor_readings import SensorReadings
from pde_models.geometry.mesh_data import Floats
from resesop.case.points import PointsCase
from resesop.errors import InputError


def fit_rigid_motion(case: PointsCase, model: PdeModel, weights: Floats) -> None:
    """Make the model's readings leave out the motions that the case fits. Collective.

    By default those are the ones that the conditions leave free. `weights` has each reading's.
    """
    observation, choice = model.observations, case.calibration.rigid_motion
    assert isinstance(observation, SensorReadings)
    motions = model.free_motions()
    if choice is True:
        rigid = _rigid_motions(model.equation.dofs)[:, None]
        motions = np.vstack([motions, np.repeat(rigid, motions.shape[1], axis=1)])
    own_weights = weights[observation.layout.keys]
    observation.fit_motions(motions if choice else motions[:0], own_weights)
    if observation.fitted < np.count_nonzero(weights):
        return
    if choice is True:
        raise InputError(
            "A rigid motion explains all of these readings. Add others, or leave "
            "calibration.rigid_motion out."
        )
    observation.fit_motions(motions[:0], own_weights)  # the model then warns of them


def _rigid_motions(dofs: Dofs) -> Floats:
    """Return the translations and small rotations of the state's first vector, as rows."""
    domain, along = dofs.domain, {}
    for number, component in reversed(dofs.point_components.items()):
        along[component.axis] = 1.0 * (dofs.component_numbers == number)
    if domain.dimension == 1:
        along[0] = 1.0 * (dofs.component_numbers == 0)
    if 0 not in along:
        raise InputError(
            "calibration.rigid_motion = true needs a state with a displacement along each axis of "
            "the mesh. Set model.components, or leave the key out."
        )
    axes = range(domain.dimension)
    offsets = (dofs.points - domain.on_whole_mesh(lambda mesh: mesh.points.mean(axis=0))).T
    turns = (along[j] * offsets[i] - along[i] * offsets[j] for i, j in combinations(axes, 2))
    return np.array([*(along[axis] for axis in axes), *(each / domain.extent for each in turns)])
