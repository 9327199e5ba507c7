"""How far points are from the boundary, and whether its curvature explains that."""

import numpy as np
import scipy

from pde_models.geometry.box_tree import BoxTree
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.refine import unrefined
from pde_models.geometry.topology import exterior_facets, facet_nodes

# Facets whose normals differ by a larger angle meet at a corner, not on a curve.
_CORNER_COSINE = np.cos(np.radians(61))
# Distance allowed for coordinates with four or five digits, relative to the mesh's least extent.
_COORDINATE_TOLERANCE = 1e-4
_SEARCH_MARGIN = 1e-9  # relative enlargement of the search radius, against rounding
_ONE_SIDED_DIVISOR = 3  # reduces the gap of a facet at which the boundary bends on one side only


def nearest_on_boundary(mesh: MeshData, points: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the cell, reference coordinates and distance of the nearest boundary points."""
    cells, local = exterior_facets(mesh)
    if mesh.dimension == 1:
        end_points = mesh.points[facet_nodes(mesh, cells, local)[:, 0]]
        distance, ends = scipy.spatial.KDTree(end_points).query(points)
        return cells[ends], element_of(mesh).nodes[local[ends]], distance
    facets, reference, distance = _nearest_facets(mesh, cells, local, points)
    return cells[facets], reference, distance


def outside_true_boundary(mesh: MeshData, points: Floats, distance: Floats) -> Mask:
    """Tell which points, at this distance from the mesh, cannot lie on the true boundary."""
    tolerance = _COORDINATE_TOLERANCE * min(np.ptp(axis) for axis in mesh.points.T)
    outside = distance > tolerance
    if outside.any() and mesh.dimension > 1:
        coarse = unrefined(mesh)  # refinement does not bring the boundary closer to the curve
        cells, local = exterior_facets(coarse)
        allowed = _allowed_gaps(coarse, cells, local) + tolerance
        undecided = outside & (distance <= allowed.max())
        if undecided.any():
            facets = _nearest_facets(coarse, cells, local, points[undecided])[0]
            outside[undecided] = distance[undecided] > allowed[facets]
    return outside


def _nearest_facets(
    mesh: MeshData, cells: Indices, local: Indices, points: Floats
) -> tuple[Indices, Floats, Floats]:
    """Return for each point the nearest of these facets, reference coordinates and distance."""
    element = element_of(mesh)
    facet_element = element.entity_element(mesh.dimension - 1)
    local_nodes = element.entity_nodes(mesh.dimension - 1)[local]
    nodes = mesh.cells[cells[:, None], local_nodes]
    # No facet that is farther than the nearest boundary node can be the nearest.
    to_nodes = scipy.spatial.KDTree(mesh.points[np.unique(nodes)]).query(points)[0]
    radius = to_nodes * (1 + _SEARCH_MARGIN)
    tree = BoxTree(*facet_element.bounds(mesh.points, nodes))

    # The nearest point lies within a facet or, in 3D, on one of its edges.
    parts = [
        (facet_element.entity_element(dimension), part)
        for dimension in range(1, mesh.dimension)
        for part in facet_element.entity_nodes(dimension)
    ]
    nearest, distance = np.full(len(points), len(cells)), np.full(len(points), np.inf)
    reference = np.zeros_like(points)
    for point_rows, facets in tree.intersections(points.T, points.T, radius):
        offsets = mesh.points[nodes[facets]] - points[point_rows, None]
        for shape, part in parts:
            projection = shape.clamp(
                shape.pull_back(offsets[:, part], np.zeros_like(offsets[:, 0]))
            )
            lengths = np.linalg.norm(shape.push_forward(offsets[:, part], projection), axis=1)
            # Of equally near facets take the lowest number, whatever the order of the batches.
            nearest[point_rows[lengths < distance[point_rows]]] = len(cells)
            np.minimum.at(distance, point_rows, lengths)
            best = lengths == distance[point_rows]
            np.minimum.at(nearest, point_rows[best], facets[best])
            best &= nearest[point_rows] == facets
            if best.any():
                corners = element.nodes[local_nodes[facets[best]][:, part]]
                reference[point_rows[best]] = element.clamp(
                    shape.push_forward(corners, projection[best])
                )
    return nearest, reference, distance


def _allowed_gaps(mesh: MeshData, cells: Indices, local: Indices) -> Floats:
    """Estimate for each boundary facet how far a smooth boundary may bulge beyond it.

    The height of an arc above its chord is width × angle / 8, with the angle between neighbouring
    chords. Twice that is allowed, because a shorter neighbour reduces the angle by up to a half,
    and twice again in 3D, where a surface curves in two directions. This is a heuristic.
    """
    vertices = facet_nodes(mesh, cells, local)
    corners = mesh.points[vertices]
    centres = corners.mean(axis=1)
    corners -= centres[:, None]
    normals = facet_normals(corners)
    inward = mesh.points[mesh.cells[cells]].mean(axis=1) - centres
    normals *= -np.sign(np.vecdot(normals, inward))[:, None]

    # A slot is one vertex of one facet. Pair the slots that refer to the same node.
    slots = np.arange(vertices.size)
    incidence = scipy.sparse.csr_array((np.ones(len(slots), dtype=bool), (slots, vertices.ravel())))
    slot, other = (incidence @ incidence.T).nonzero()
    facet, neighbour = slot // vertices.shape[1], other // vertices.shape[1]
    smooth = np.vecdot(normals[facet], normals[neighbour]) > _CORNER_COSINE
    at_corner = np.bincount(slot[~smooth], minlength=len(slots)).reshape(vertices.shape) > 0
    # Where the boundary is concave, as around a hole, the curve lies within the mesh.
    convex = smooth & (np.vecdot(normals[facet], centres[neighbour] - centres[facet]) < 0)
    slot, facet, neighbour = slot[convex], facet[convex], neighbour[convex]
    normal_changes = normals[neighbour] - normals[facet]
    heights = np.zeros(vertices.shape)
    width_times_angle = np.ptp(np.vecdot(corners[facet], normal_changes[:, None]), axis=1)
    np.maximum.at(heights.ravel(), slot, width_times_angle * (mesh.dimension - 1) / 4)

    # Where the boundary bends at only one end of a facet, that is a straight wall or an inflection.
    largest = heights.max(axis=1, keepdims=True)
    return np.maximum(
        np.where(at_corner, largest, heights).min(axis=1), largest[:, 0] / _ONE_SIDED_DIVISOR
    )


def facet_normals(corners: Floats) -> Floats:
    """Return unit normals, of either sign, for facets given as (facets, vertices, dimension)."""
    if corners.shape[2] == 1:
        return np.ones((len(corners), 1))
    along = corners[:, -1] - corners[:, 0]
    if corners.shape[2] == 2:
        normals = along[:, ::-1] * [1, -1]
    else:
        normals = np.cross(along, corners[:, 2] - corners[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
