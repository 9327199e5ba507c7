"""Faults of a mesh's geometry that would spoil a solution."""

import logging
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.topology import boundary_vertices
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh

log = logging.getLogger(__name__)

_NAMED = 5  # bad cells in a message


def flatten(points: Floats, dimension: int) -> Floats:
    """Drop the constant z of a plane mesh."""
    if points.shape[1] < dimension or not (np.abs(points) < 1e100).all():
        raise DamagedMesh("a node lacks a coordinate, or has one that is not finite")
    if points.shape[1] > dimension:
        extents = np.ptp(points, axis=0)
        flat = extents <= 1e-7 * extents.max() + 1e-12 * np.abs(points).max(axis=0)
        if not flat[2] and flat.any():
            raise UnusableMesh(
                f"lies in a plane of constant {'xy'[flat.argmax()]}. Turn it into the x-y plane; "
                "if it is a side of a volume, save the volume's cells too."
            )
        if not flat[2]:
            raise UnusableMesh(
                f"is a surface in 3D: its z runs from {points[:, 2].min():g} to "
                f"{points[:, 2].max():g}. For a 2D problem set z to a constant. For a 3D one mesh "
                "the volume, and in Gmsh put it in a physical group."
            )
    return np.ascontiguousarray(points[:, :dimension])


def check_cells(mesh: MeshData, labels: Indices) -> None:
    """Name the cells that are flat or fold over. Either orientation is fine."""
    element = element_of(mesh)
    centre = element.nodes.mean(axis=0, keepdims=True)
    # Short of the nodes themselves, where a quadrilateral may have a straight angle.
    probes = centre if element.is_affine else centre + 0.8 * (element.nodes - centre)
    rounding = 4 * np.spacing(np.abs(mesh.points).max())
    bad = np.empty(len(mesh.cells), dtype=bool)
    for batch in batches(len(bad), 2**16 // len(probes)):
        nodes = mesh.points[mesh.cells[batch]]
        size = np.abs(nodes - nodes[:, :1]).max(axis=(1, 2))
        least = (1e-12 * size + rounding) * size ** (mesh.dimension - 1)
        determinants = element.determinants(nodes, probes)
        bad[batch] = (determinants.min(axis=1) <= least) & (determinants.max(axis=1) >= -least)
        bad[batch] |= (np.diff(np.sort(mesh.cells[batch], axis=1), axis=1) == 0).any(axis=1)
    if count := int(bad.sum()):
        named = "; ".join(
            f"cell {labels[cell]} near {_place(mesh.points[mesh.cells[cell]].mean(axis=0))}"
            for cell in np.flatnonzero(bad)[:_NAMED]
        )
        raise UnusableMesh(
            f"has {count:,} degenerate cell{'s' * (count > 1)} (flat, collapsed or folded): "
            f"{named}{'; ...' * (count > _NAMED)}. Mend the mesh there, or mesh it again."
        )


def warn_of_cracks(mesh: MeshData, path: Path) -> None:
    """Warn of nodes that coincide, because nothing flows between the cells on their two sides."""
    points = mesh.points[boundary_vertices(mesh)]
    if not len(points):
        raise UnusableMesh("has no boundary, so its cells overlap. Mesh it again.")
    distance = KDTree(points).query(points, k=2)[0][:, 1]
    doubled = points[distance <= 1e-10 * np.ptp(points, axis=0).max()]
    if len(doubled):
        log.warning(
            "%s has %d nodes that lie on another node, the first at %s. The cells there are not "
            "joined. Unless that is meant as a crack, merge the nodes (in Gmsh: Coherence Mesh).",
            *(path, len(doubled), _place(doubled[0])),
        )


def _place(point: Floats) -> str:
    return f"({', '.join(f'{coordinate:.9g}' for coordinate in point)})"
