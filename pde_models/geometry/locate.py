"""Find the cell that holds a point, and the value of a field there."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_models.errors import ModelError
from pde_models.geometry.box_tree import BoxTree
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.surface import beyond_boundary, nearest_on_boundary

_TOLERANCE = 1e-10  # relative to a cell


@dataclass(frozen=True, eq=False)
class Location:
    """Where points lie. One that no cell holds stands at the nearest point of the boundary."""

    cells: Indices  # of several that hold a point, the first
    reference: Floats  # coordinates in the reference cell
    distance: Floats  # to the mesh; 0 inside
    outside: NDArray[np.bool_]  # too far off to lie on a curve that the boundary approximates


def locate(mesh: MeshData, points: ArrayLike, snap: bool = True) -> Location:
    """Locate points, given as (points, dimension). No point's result depends on the others.

    Without `snap` the search of the boundary is saved: a point that no cell holds is outside, at
    an infinite distance, and stands in cell 0.
    """
    points = np.asarray(points, dtype=np.float64)
    if points.ndim != 2 or points.shape[1] != mesh.dimension:
        raise ModelError(
            f"The mesh is {mesh.dimension}D, so each point needs {mesh.dimension} coordinates; "
            f"these have the shape {points.shape}."
        )
    usable = (np.abs(points) < 1e150).all(axis=1)  # squares must stay finite
    if not usable.all():
        index = usable.argmin()
        raise ModelError(f"Point {index + 1} is {points[index].tolist()}. Give finite coordinates.")

    cells, reference = _containing_cells(mesh, points)
    distance, outside = np.zeros(len(points)), np.zeros(len(points), dtype=bool)
    lost = cells == len(mesh.cells)
    if not snap:
        cells[lost], distance[lost], outside[lost] = 0, np.inf, True
    elif lost.any():
        cells[lost], reference[lost], distance[lost] = nearest_on_boundary(mesh, points[lost])
        outside[lost] = beyond_boundary(mesh, points[lost], distance[lost])
    return Location(cells, reference, distance, outside)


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
        result[batch] = np.einsum("pn,pn...->p...", basis, values[mesh.cells[where.cells[batch]]])
    return result


def _containing_cells(mesh: MeshData, points: Floats) -> tuple[Indices, Floats]:
    """Return each point's first cell, or the count of cells if none holds it, and its place there.

    The cells stream past a tree of the points, so memory does not grow with the mesh, and every
    cell whose box holds a point is tried, however graded or stretched the mesh is.
    """
    owners, places = np.full(len(points), len(mesh.cells)), np.zeros_like(points)
    if not len(points):
        return owners, places
    element, tree = element_of(mesh), BoxTree(points.T, points.T)
    for batch in batches(len(mesh.cells)):
        lower, upper = element.bounds(mesh.points, mesh.cells[batch])
        margin = _TOLERANCE * (upper - lower).max(axis=0)
        for candidates, sought in tree.pairs(lower - margin, upper + margin):
            cells = candidates + batch.start
            nodes = mesh.points.take(mesh.cells.take(cells, axis=0), axis=0)
            targets = points.take(sought, axis=0)
            reference = element.pull(nodes, targets)
            hits = np.flatnonzero(element.holds(reference, _TOLERANCE))
            if not element.is_affine and len(hits):  # Newton's method may not have settled
                origins = nodes[hits, :1]
                images = element.push(nodes[hits] - origins, reference[hits])
                misses = np.linalg.norm(images - (targets[hits] - origins[:, 0]), axis=1)
                hits = hits[misses <= 100 * margin[candidates[hits]]]
            np.minimum.at(owners, sought[hits], cells[hits])
            hits = hits[owners[sought[hits]] == cells[hits]]
            places[sought[hits]] = element.clamp(reference[hits])
    return owners, places
