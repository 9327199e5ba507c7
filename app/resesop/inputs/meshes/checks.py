"""Checks for geometric defects of a mesh that would make a solution wrong."""

import logging
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.topology import boundary_vertices
from resesop.errors import describe_point
from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh

log = logging.getLogger(__name__)

_MAX_LISTED_CELLS = 5  # degenerate cells that a message lists
_MAX_COORDINATE = 1e100  # larger values are treated as infinite
_PLANE_TOLERANCE = 1e-7  # a coordinate is constant if it varies less, relative to the mesh's extent
_PLANE_ROUNDING = 1e-12  # added to that for rounding, relative to the coordinate's magnitude
# The Jacobian is sampled at this fraction of the way from a cell's centre to each node. At a node
# itself a valid quadrilateral may have a straight angle.
_SAMPLE_FRACTION = 0.8
_MIN_THICKNESS = 1e-12  # a cell is flat if it is thinner, relative to its size
_ROUNDING_ULPS = 4  # added to that for rounding, in units in the last place of the coordinates
_COINCIDENCE_TOLERANCE = 1e-10  # closer nodes coincide; relative to the mesh's extent
_BATCH_POINTS = 2**16  # sample points per batch; bounds the temporary arrays


def constant_axes(points: Floats) -> NDArray[np.bool_]:
    """Tell which coordinates are the same for all points."""
    extents = np.ptp(points, axis=0)
    rounding = _PLANE_ROUNDING * np.abs(points).max(axis=0)
    return extents <= _PLANE_TOLERANCE * extents.max() + rounding


def require_cells(contents: Contents, dimension: int) -> None:
    """Refuse a file whose highest cells are points, or lines that are no 1D mesh."""
    if dimension > 1:
        return
    if dimension == 0 or contents.has_surfaces or not constant_axes(contents.points)[1:].all():
        raise UnusableMesh(
            "has no 2D or 3D cells. Mesh the surface or volume; in Gmsh also put it in a physical "
            "group, because once there are groups only their cells are saved. A 1D mesh must have "
            "only lines, with all nodes along the x axis: curves and networks are not supported."
        )


def drop_constant_axes(points: Floats, dimension: int) -> Floats:
    """Drop the constant z of a plane mesh, or the y and z of a line."""
    if points.shape[1] < dimension or not (np.abs(points) < _MAX_COORDINATE).all():
        raise DamagedMesh("a node lacks a coordinate, or has one that is not finite")
    if points.shape[1] > dimension == 2:
        flat = constant_axes(points)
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
    """Refuse a mesh with flat or folded cells, and list them. Either orientation is accepted."""
    element = element_of(mesh)
    centre = element.nodes.mean(axis=0, keepdims=True)
    samples = centre if element.is_affine else centre + _SAMPLE_FRACTION * (element.nodes - centre)
    rounding = _ROUNDING_ULPS * np.spacing(np.abs(mesh.points).max())
    bad = np.empty(len(mesh.cells), dtype=bool)
    for batch in batches(len(bad), _BATCH_POINTS // len(samples)):
        nodes = mesh.points[mesh.cells[batch]]
        size = np.abs(nodes - nodes[:, :1]).max(axis=(1, 2))
        threshold = (_MIN_THICKNESS * size + rounding) * size ** (mesh.dimension - 1)
        determinants = element.determinants(nodes, samples)
        lowest, highest = determinants.min(axis=1), determinants.max(axis=1)
        bad[batch] = (lowest <= threshold) & (highest >= -threshold)
        bad[batch] |= (np.diff(np.sort(mesh.cells[batch], axis=1), axis=1) == 0).any(axis=1)
    if count := int(bad.sum()):
        listed = "; ".join(
            f"cell {labels[cell]} near {describe_point(mesh.points[mesh.cells[cell]].mean(axis=0))}"
            for cell in np.flatnonzero(bad)[:_MAX_LISTED_CELLS]
        )
        raise UnusableMesh(
            f"has {count:,} degenerate cell{'s' * (count > 1)} (flat, collapsed or folded): "
            f"{listed}{'; ...' * (count > _MAX_LISTED_CELLS)}. "
            "Mend the mesh there, or mesh it again."
        )


def refuse_overlapping_lines(mesh: MeshData) -> None:
    """Refuse a 1D mesh that branches or turns back along its axis."""
    ends = np.sort(mesh.points[mesh.cells[:, :2], 0], axis=1)
    starts, stops = ends[np.argsort(ends[:, 0])].T
    overlaps = stops[:-1] - starts[1:] > _COINCIDENCE_TOLERANCE * np.ptp(ends)
    if overlaps.any():
        raise UnusableMesh(
            f"has lines that overlap from x = {starts[1:][overlaps][0]:.9g}. Networks are not "
            "supported: mesh each part of the axis once."
        )


def warn_of_coincident_nodes(mesh: MeshData, path: Path | str) -> None:
    """Warn of nodes that coincide, because nothing flows between the cells on their two sides."""
    points = mesh.points[boundary_vertices(mesh)]
    if not len(points):
        raise UnusableMesh("has no boundary, so its cells overlap. Mesh it again.")
    distance = scipy.spatial.KDTree(points).query(points, k=2)[0][:, 1]
    coincident = points[distance <= _COINCIDENCE_TOLERANCE * np.ptp(points, axis=0).max()]
    if len(coincident):
        log.warning(
            "%s has %d nodes that lie on another node, the first at %s. The cells there are not "
            "joined. Unless that is meant as a crack, merge the nodes (in Gmsh: Coherence Mesh).",
            *(path, len(coincident), describe_point(coincident[0])),
        )
