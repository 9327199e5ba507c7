"""How far points are from the boundary, and whether its curvature explains that."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from pde_models.geometry.box_tree import BoxTree
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.refine import unrefined
from pde_models.geometry.topology import exterior_facets, facet_nodes

_CORNER = np.cos(np.radians(61))  # a sharper turn between facets is a corner, not a curve
_ROUNDING = 1e-4  # of the mesh's least extent: coordinates typed with four or five digits


def nearest_on_boundary(mesh: MeshData, points: Floats) -> tuple[Indices, Floats, Floats]:
    """Return the cell, reference coordinates and distance of the nearest boundary points."""
    cells, local = exterior_facets(mesh)
    facets, reference, distance = _nearest_facets(mesh, cells, local, points)
    return cells[facets], reference, distance


def beyond_boundary(mesh: MeshData, points: Floats, distance: Floats) -> NDArray[np.bool_]:
    """Tell which points, at this distance from the mesh, cannot lie on the true boundary."""
    slack = _ROUNDING * min(np.ptp(axis) for axis in mesh.points.T)
    beyond = distance > slack
    if beyond.any():
        coarse = unrefined(mesh)  # refinement does not bring the boundary closer to the curve
        cells, local = exterior_facets(coarse)
        allowed = _gaps(coarse, cells, local) + slack
        doubtful = beyond & (distance <= allowed.max())
        if doubtful.any():
            facets = _nearest_facets(coarse, cells, local, points[doubtful])[0]
            beyond[doubtful] = distance[doubtful] > allowed[facets]
    return beyond


def _nearest_facets(
    mesh: MeshData, cells: Indices, local: Indices, points: Floats
) -> tuple[Indices, Floats, Floats]:
    """Return the nearest of these facets, the place in its cell, and the distance."""
    element = element_of(mesh)
    facet_element = element.entity_element(mesh.dimension - 1)
    own_nodes = element.entity_nodes(mesh.dimension - 1)[local]
    nodes = mesh.cells[cells[:, None], own_nodes]
    # No facet that is farther than the nearest boundary node can be the nearest.
    reach = KDTree(mesh.points[np.unique(nodes)]).query(points)[0] * (1 + 1e-9)
    tree = BoxTree(*facet_element.bounds(mesh.points, nodes))

    # The nearest point lies within a facet or, in 3D, on one of its edges.
    parts = [
        (facet_element.entity_element(dimension), part)
        for dimension in range(1, mesh.dimension)
        for part in facet_element.entity_nodes(dimension)
    ]
    nearest, distance = np.full(len(points), len(cells)), np.full(len(points), np.inf)
    reference = np.zeros_like(points)
    for sought, facets in tree.pairs(points.T, points.T, reach):
        around = mesh.points[nodes[facets]] - points[sought, None]
        for shape, part in parts:
            place = shape.clamp(shape.pull(around[:, part], np.zeros_like(around[:, 0])))
            lengths = np.linalg.norm(shape.push(around[:, part], place), axis=1)
            # Of equally near facets the first wins, in whatever order they come.
            nearest[sought[lengths < distance[sought]]] = len(cells)
            np.minimum.at(distance, sought, lengths)
            best = lengths == distance[sought]
            np.minimum.at(nearest, sought[best], facets[best])
            best &= nearest[sought] == facets
            if best.any():
                corners = element.nodes[own_nodes[facets[best]][:, part]]
                reference[sought[best]] = element.clamp(shape.push(corners, place[best]))
    return nearest, reference, distance


def _gaps(mesh: MeshData, cells: Indices, local: Indices) -> Floats:
    """Estimate for each boundary facet how far a smooth boundary may bulge beyond it.

    An arc stands width × turn / 8 above its chord, where turn is the angle between neighbouring
    chords. Twice that is allowed, because a shorter neighbour shows as little as half the turn,
    and twice again in 3D, where a surface bulges in two directions. This is a heuristic.
    """
    vertices = facet_nodes(mesh, cells, local)
    corners = mesh.points[vertices]
    centres = corners.mean(axis=1)
    corners -= centres[:, None]
    normals = _normals(corners)
    inward = mesh.points[mesh.cells[cells]].mean(axis=1) - centres
    normals *= -np.sign(np.vecdot(normals, inward))[:, None]

    # A slot is one vertex of one facet. Pair the slots that hold the same node.
    slots = np.arange(vertices.size)
    incidence = csr_array((np.ones(len(slots), dtype=bool), (slots, vertices.ravel())))
    slot, other = (incidence @ incidence.T).nonzero()
    facet, neighbour = slot // vertices.shape[1], other // vertices.shape[1]
    smooth = np.vecdot(normals[facet], normals[neighbour]) > _CORNER
    at_corner = np.bincount(slot[~smooth], minlength=len(slots)).reshape(vertices.shape) > 0
    # Where the boundary is concave, as around a hole, the curve lies within the mesh.
    convex = smooth & (np.vecdot(normals[facet], centres[neighbour] - centres[facet]) < 0)
    slot, facet, neighbour = slot[convex], facet[convex], neighbour[convex]
    turns = normals[neighbour] - normals[facet]
    bulges = np.zeros(vertices.shape)
    width_by_turn = np.ptp(np.vecdot(corners[facet], turns[:, None]), axis=1)
    np.maximum.at(bulges.ravel(), slot, width_by_turn * (mesh.dimension - 1) / 4)

    # A facet that turns at one end only belongs to a straight wall or an inflection.
    largest = bulges.max(axis=1, keepdims=True)
    return np.maximum(np.where(at_corner, largest, bulges).min(axis=1), largest[:, 0] / 3)


def _normals(corners: Floats) -> Floats:
    """Return unit normals, of either sign, for facets given as (facets, vertices, dimension)."""
    along = corners[:, -1] - corners[:, 0]
    if corners.shape[2] == 2:
        normals = along[:, ::-1] * [1, -1]
    else:
        normals = np.cross(along, corners[:, 2] - corners[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
