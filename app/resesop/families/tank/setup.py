"""The mesh, the electrodes and the model that a case describes."""

import numpy as np

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.shapes import disk
from pde_models.parameters.space import Parameters
from resesop.case.sections import Mesh
from resesop.case.tank import Electrodes, TankCase
from resesop.problem.meshes import make_mesh
from resesop.problem.unknowns import make_parameters


def tank_mesh(section: Mesh, electrodes: Electrodes) -> MeshData:
    """Return the section's mesh. A disk gets a group for each electrode of a given width."""
    if electrodes.width is None:
        return make_mesh(section)
    arcs = list(zip(*np.radians(electrodes.arcs), strict=True))
    return make_mesh(section, lambda cells, size: disk(cells, size, arcs))


def make_model(
    case: TankCase, parameters: Parameters, patterns: Floats, impedances: Floats | None = None
) -> ElectrodeModel:
    """Return the model for these patterns, by default with the case's impedances. Collective."""
    names, given = case.electrodes.names, case.electrodes.contact_impedance
    if impedances is None and given is not None:
        impedances = np.broadcast_to(given, len(names)).astype(float)
    return ElectrodeModel(
        parameters, names, patterns, impedances, degree=case.model.degree, options=case.model.petsc
    )


def free_parameters(case: TankCase, domain: Domain) -> Parameters:
    """Return the log conductivity everywhere, with the case's initial value and no prior."""
    (unknown,) = case.unknown
    space = "node" if unknown.space == "node" else "cell"
    free = type(unknown).model_construct(initial=unknown.initial, transform="log", space=space)
    return make_parameters(case.model_copy(update={"unknown": [free]}), domain)
