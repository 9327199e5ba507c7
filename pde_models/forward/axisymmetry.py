"""A body of revolution, meshed as its cross-section. x is the radius, and y runs along the axis."""

from typing import Any

import numpy as np
import ufl

from pde_models.errors import ModelError
from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Indices

# A point is on the axis if its radius is within this share of the mesh's extent of zero.
AXIS_TOLERANCE = 1e-10


def revolution_weight(domain: Domain) -> Any:
    """Return 2πr, or refuse a mesh that is no cross-section. Collective."""
    if domain.dimension != 2:
        raise ModelError(
            f"model.axisymmetric needs a 2D mesh, but this one is {domain.dimension}D. Leave the "
            "key out, or mesh the cross-section with x as the radius."
        )
    least = domain.on_whole_mesh(lambda mesh: float(mesh.points[:, 0].min()))
    if least < -AXIS_TOLERANCE * domain.extent:
        raise ModelError(
            f"With model.axisymmetric, x is the radius, but the mesh reaches x = {least:g}. "
            "Mesh only the half of the cross-section with x ≥ 0, with the axis at x = 0."
        )
    return 2 * np.pi * ufl.SpatialCoordinate(domain.mesh)[0]


def on_surface(dofs: Dofs, group: str) -> Indices:
    """Return a scalar state's degrees of freedom on a group's facets off the axis. Collective.

    The axis bounds the mesh but lies inside the body, so no condition can hold there.
    """
    domain = dofs.domain
    cells, sides = domain.facets(group)
    on_side = np.array(dofs.space.element.basix_element.entity_closure_dofs[1])
    facets = dofs.space.dofmap.list[cells[:, None], on_side[sides]]
    off_axis = (dofs.points[facets, 0] > AXIS_TOLERANCE * domain.extent).any(axis=1)
    if domain.comm.allreduce(int(off_axis.sum())) == 0:
        raise ModelError(
            f"The group '{group}' lies on the axis, x = 0, which has no area and takes no "
            "condition. Leave it out. For a well or a wire, begin the mesh at its radius, or give "
            "a source within that radius."
        )
    marks = np.zeros(dofs.size)
    marks[facets[off_axis]] = 1
    return np.flatnonzero(dofs.summed_over_ranks(marks))
