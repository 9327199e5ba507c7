"""Look up a mesh's regions, boundary groups and points by name, and compute cell volumes."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.topology import exterior_facets, facet_cells, facet_nodes

__all__ = [
    "boundary_facets",
    "cell_volumes",
    "describe_extent",
    "describe_groups",
    "facet_cells",
    "named_points",
    "region_cells",
]

WHOLE_BOUNDARY = "boundary"
_BATCH_POINTS = 2**16  # quadrature points per batch; bounds the temporary arrays


def boundary_facets(mesh: MeshData, name: str) -> Indices:
    """Return the facets of a group, given by name or number, as rows of vertices."""
    key = _boundary_key(mesh, name)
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
    if is_point_group(mesh, name):
        raise ModelError(
            f"The group '{name}' is a point, or a set of points, but facets of the boundary are "
            f'needed here. An experiment can use it in point_sources = [{{ at = "{name}", '
            "rate = ... }], or give it a Dirichlet value. Electrodes, fluxes and unknowns on a "
            "boundary need groups of facets: lines in 2D, surfaces in 3D."
        )
    raise ModelError(
        _unknown_group_message("boundary group", name, _boundary_names(mesh), mesh.boundary_numbers)
        + _boundary_hint(mesh, name)
    )


def is_point_group(mesh: MeshData, name: str) -> bool:
    """Tell whether a name or number stands for a point group and for no boundary group."""
    return _boundary_key(mesh, name) is None and name in mesh.point_groups | mesh.point_numbers


def named_nodes(mesh: MeshData, name: str) -> Indices:
    """Return the nodes of a point group, given by name or number. In 1D the ends count too."""
    groups, numbers = mesh.point_groups, mesh.point_numbers
    if mesh.dimension == 1:
        ends = {end: boundary_facets(mesh, end).ravel() for end in _boundary_names(mesh)}
        groups, numbers = ends | groups, mesh.boundary_numbers | numbers
    key = name if name in groups else numbers.get(name)
    if key not in groups:
        hint = f" '{name}' is a boundary group." if _boundary_key(mesh, name) else ""
        raise ModelError(
            f"{_unknown_group_message('point group', name, list(groups), numbers)}{hint} "
            "A point can also be given by its coordinates."
        )
    if not len(groups[key]):
        raise ModelError(
            f"The group '{name}' has a point that is no node of any cell. Embed it and mesh "
            "again (in Gmsh: Point{...} In Surface{...}, or In Volume), or give a point source "
            "by its coordinates."
        )
    return groups[key]


def named_points(mesh: MeshData, name: str) -> Floats:
    """Return the coordinates of a point group, with a row for each point."""
    return mesh.points[named_nodes(mesh, name)]


def region_cells(mesh: MeshData, name: str) -> Indices:
    """Return the cells of a region, given by name or number."""
    key = name if name in mesh.regions else mesh.region_numbers.get(name)
    if key not in mesh.regions:
        raise ModelError(
            _unknown_group_message("region", name, list(mesh.regions), mesh.region_numbers)
        )
    return mesh.regions[key]


def cell_volumes(mesh: MeshData) -> Floats:
    """Return the length, area or volume of each cell, exactly also for curved ones."""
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
        ("point group", mesh.point_groups, mesh.point_numbers, "node"),
    ]
    lines = [
        f"{kind} {_label(name, numbers)}: {len(members):,} {unit}{'s' * (len(members) != 1)}"
        for kind, groups, numbers, unit in kinds
        for name, members in groups.items()
    ]
    if WHOLE_BOUNDARY not in mesh.facet_groups | mesh.node_groups:
        lines.append(f"boundary group '{WHOLE_BOUNDARY}': the whole boundary")
    return lines


def describe_extent(points: Floats) -> str:
    """Return the range of each coordinate, as in "x from 0 to 1, y from 0 to 2"."""
    spans = zip("xyz", points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} from {low:.10g} to {high:.10g}" for axis, low, high in spans)


def _boundary_names(mesh: MeshData) -> list[str]:
    return list(dict.fromkeys([*mesh.facet_groups, *mesh.node_groups, WHOLE_BOUNDARY]))


def _boundary_key(mesh: MeshData, name: str) -> str | None:
    return name if name in _boundary_names(mesh) else mesh.boundary_numbers.get(name)


def _boundary_hint(mesh: MeshData, name: str) -> str:
    """Return what else a user who names no boundary group may have meant."""
    if set(name) & set("<>="):
        return (
            " To choose a part by its coordinates, name it first, as in "
            f'mesh.groups = {{ part = "{name}" }}, and then use that name.'
        )
    hint = ""
    if name in mesh.regions | mesh.region_numbers:
        hint += f" '{name}' is a region of cells."
        if mesh.dimension == 1:
            hint += (
                " The mesh is 1D. If it should be 2D, its file lacks the surface: in Gmsh, put "
                "that in a physical group."
            )
    if mesh.point_groups:
        listed = ", ".join(_label(known, mesh.point_numbers) for known in mesh.point_groups)
        hint += f" Its point groups are: {listed}."
    if not mesh.facet_groups and not mesh.node_groups:
        hint += (
            " If the tags of the boundary are in a second file, name it in mesh.facets. "
            'Or choose a part by its coordinates, as in mesh.groups = { inlet = "x == 0" }.'
        )
    return hint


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
