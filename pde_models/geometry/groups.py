"""Look up a mesh's regions and boundary groups by name, and compute cell volumes."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.topology import exterior_facets, facet_cells, facet_nodes

__all__ = ["boundary_facets", "cell_volumes", "describe_groups", "facet_cells", "region_cells"]

WHOLE_BOUNDARY = "boundary"
_BATCH_POINTS = 2**16  # quadrature points per batch; bounds the temporary arrays


def boundary_facets(mesh: MeshData, name: str) -> Indices:
    """Return the facets of a group, given by name or number, as rows of vertices."""
    names = _boundary_names(mesh)
    key = name if name in names else mesh.boundary_numbers.get(name)
    if key in mesh.facet_groups:
        return mesh.facet_groups[key]
    if key in mesh.node_groups:
        facets = facet_nodes(mesh, *exterior_facets(mesh, mesh.node_groups[key]))
        if not len(facets):
            raise ModelError(
                f"The node group '{name}' covers no facet of the boundary. "
                "Add all vertices of the facets that it is meant to cover."
            )
        return facets
    if key == WHOLE_BOUNDARY:
        return facet_nodes(mesh, *exterior_facets(mesh))
    hint = (
        f" '{name}' is a region of cells." if name in (*mesh.regions, *mesh.region_numbers) else ""
    )
    raise ModelError(
        _unknown_group_message("boundary group", name, names, mesh.boundary_numbers) + hint
    )


def region_cells(mesh: MeshData, name: str) -> Indices:
    """Return the cells of a region, given by name or number."""
    key = name if name in mesh.regions else mesh.region_numbers.get(name)
    if key not in mesh.regions:
        raise ModelError(
            _unknown_group_message("region", name, list(mesh.regions), mesh.region_numbers)
        )
    return mesh.regions[key]


def cell_volumes(mesh: MeshData) -> Floats:
    """Return the area or volume of each cell, exactly also for curved ones."""
    reference = element_of(mesh)
    points, weights = reference.quadrature()
    volumes = np.empty(len(mesh.cells))
    for batch in batches(len(volumes), _BATCH_POINTS // len(weights)):
        volumes[batch] = reference.determinants(mesh.points[mesh.cells[batch]], points) @ weights
    return np.abs(volumes, out=volumes)


def describe_groups(mesh: MeshData) -> list[str]:
    """Return a line for each group that a user can name."""
    kinds = [
        ("region", mesh.regions, mesh.region_numbers, "cell"),
        ("boundary group", mesh.facet_groups, mesh.boundary_numbers, "facet"),
        ("boundary group", mesh.node_groups, mesh.boundary_numbers, "node"),
    ]
    lines = [
        f"{kind} {_label(name, numbers)}: {len(members):,} {unit}{'s' * (len(members) != 1)}"
        for kind, groups, numbers, unit in kinds
        for name, members in groups.items()
    ]
    if WHOLE_BOUNDARY not in mesh.facet_groups | mesh.node_groups:
        lines.append(f"boundary group '{WHOLE_BOUNDARY}': the whole boundary")
    return lines


def _boundary_names(mesh: MeshData) -> list[str]:
    return list(dict.fromkeys([*mesh.facet_groups, *mesh.node_groups, WHOLE_BOUNDARY]))


def _label(name: str, numbers: dict[str, str]) -> str:
    its_numbers = [number for number, named in numbers.items() if named == name]
    return f"'{name}' ({', '.join(its_numbers)})" if its_numbers else f"'{name}'"


def _unknown_group_message(
    kind: str, name: str, names: Iterable[str], numbers: dict[str, str]
) -> str:
    by_lower_case = {known.casefold(): known for known in names}
    if not by_lower_case:
        return f"The mesh has no {kind} '{name}', nor any other. Define it in the mesh generator."
    nearest = get_close_matches(name.casefold(), by_lower_case, n=1)
    suggestion = f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
    listed = ", ".join(_label(known, numbers) for known in names)
    return f"The mesh has no {kind} '{name}'.{suggestion} It has: {listed}."
