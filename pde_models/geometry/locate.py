"""Find the cell that contains a point, and the value of a field there."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from pde_models.errors import ModelError
from pde_models.geometry.box_tree import BoxTree
from pde_models.geometry.grid import Grid
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.surface import nearest_on_boundary, outside_true_boundary

_TOLERANCE = 1e-10  # how far a point may lie outside its cell, relative to the cell's size
_RESIDUAL_FACTOR = 100  # the largest accepted residual of Newton's method, in units of _TOLERANCE
_MAX_COORDINATE = 1e150  # squares of coordinates must stay finite
_ON_NODE = 0.05  # a point is on a node if it is nearer than this share of the way to the next node


@dataclass(frozen=True, eq=False)
class Location:
    """Where points lie. A point in no cell is moved to the nearest point of the boundary."""

    cells: Indices  # the first, if several cells contain a point
    reference: Floats  # coordinates in the reference cell
    distance: Floats  # to the mesh; 0 inside
    outside: Mask  # too far away to be on a curve that the boundary approximates


def locate(mesh: MeshData, points: ArrayLike, snap: bool = True) -> Location:
    """Locate points, given as (points, dimension). No point's result depends on the others.

    Without `snap` the boundary is not searched: a point in no cell is marked as outside, with an
    infinite distance and cell 0.
    """
    points = np.asarray(points, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] != mesh.dimension:
        raise ModelError(
            f"The mesh is {mesh.dimension}D, so each point needs {mesh.dimension} coordinates; "
            f"these have the shape {points.shape}."
        )
    usable = (np.abs(points) < _MAX_COORDINATE).all(axis=1)
    if not usable.all():
        index = usable.argmin()
        raise ModelError(f"Point {index + 1} is {points[index].tolist()}. Give finite coordinates.")

    if not len(points):
        return Location(np.zeros(0, np.int64), points, np.zeros(0), np.zeros(0, bool))

    found = _in_cells(mesh, points, BoxTree(points.T, points.T))
    if snap and len(rows := np.flatnonzero(found.outside)):
        found.cells[rows], found.reference[rows], found.distance[rows] = nearest_on_boundary(
            mesh, points[rows]
        )
        found.outside[rows] = outside_true_boundary(mesh, points[rows], found.distance[rows])
    return found


def locate_grid(mesh: MeshData, grid: Grid) -> Location:
    """Locate a grid's points as `locate` does without `snap`, but faster."""
    return _in_cells(mesh, grid.points, grid)


def nearest_nodes(mesh: MeshData, points: Floats) -> tuple[Indices, Mask]:
    """Return the node nearest to each point, and whether no other node could be meant."""
    distances, nodes = scipy.spatial.KDTree(mesh.points).query(points, k=2)
    return nodes[:, 0], distances[:, 0] < _ON_NODE * distances[:, 1]


def evaluate(
    mesh: MeshData, values: ArrayLike, location: Literal["node", "cell"], where: Location
) -> Floats:
    """Interpolate a field that has a value, or an array of them, at each node or in each cell."""
    values = np.asarray(values, dtype=np.float64)
    expected = len(mesh.points if location == "node" else mesh.cells)
    if len(values) != expected:
        raise ModelError(
            f"The field has {len(values)} values, but the mesh has {expected} {location}s."
        )
    if location == "cell":
        return values[where.cells]
    result = np.empty((len(where.cells), *values.shape[1:]))
    for batch in batches(len(result)):
        basis = element_of(mesh).basis(where.reference[batch])
        nodes = mesh.cells.take(where.cells[batch], axis=0)
        result[batch] = np.einsum("pn,pn...->p...", basis, values.take(nodes, axis=0))
    return result


def _in_cells(mesh: MeshData, points: Floats, index: BoxTree | Grid) -> Location:
    """Find the first cell that contains each point. A point in no cell is outside.

    The index holds the points and is queried with batches of cells, so memory does not grow with
    the mesh. Every cell whose bounding box contains a point is tried, however graded or stretched
    the mesh is.
    """
    first_cells, coordinates = np.full(len(points), len(mesh.cells)), np.zeros_like(points)
    element = element_of(mesh)
    for batch in batches(len(mesh.cells)):
        lower, upper = element.bounds(mesh.points, mesh.cells[batch])
        margin = _TOLERANCE * (upper - lower).max(axis=0)
        for candidates, point_rows in index.intersections(lower - margin, upper + margin):
            cells = candidates + batch.start
            nodes = mesh.points.take(mesh.cells.take(cells, axis=0), axis=0)
            targets = points.take(point_rows, axis=0)
            reference = element.pull_back(nodes, targets)
            hits = np.flatnonzero(element.contains(reference, _TOLERANCE))
            if not element.is_affine and len(hits):  # Newton's method may not have converged
                origins = nodes[hits, :1]
                images = element.push_forward(nodes[hits] - origins, reference[hits])
                residuals = np.linalg.norm(images - (targets[hits] - origins[:, 0]), axis=1)
                hits = hits[residuals <= _RESIDUAL_FACTOR * margin[candidates[hits]]]
            np.minimum.at(first_cells, point_rows[hits], cells[hits])
            hits = hits[first_cells[point_rows[hits]] == cells[hits]]
            coordinates[point_rows[hits]] = element.clamp(reference.take(hits, axis=0))
    outside = first_cells == len(mesh.cells)
    first_cells[outside] = 0
    return Location(first_cells, coordinates, np.where(outside, np.inf, 0.0), outside)
