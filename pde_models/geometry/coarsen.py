"""A coarser mesh for any mesh in 2D or 3D: the Delaunay triangulation of some of its vertices.

It keeps the grading, the corners and the groups, but only approximates the shape. It may bridge a
narrow gap or lose a small group, so a model on it must be checked against the finer one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from pde_models.errors import ModelError
from pde_models.geometry.groups import WHOLE_BOUNDARY, cell_volumes
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import CellType, Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.topology import cell_at_each, exterior_facets, facet_nodes

_SIMPLICES: dict[int, CellType] = {2: "triangle", 3: "tetrahedron"}
# The sides of the boxes that each give one vertex, for a volume of 1. With every second layer
# shifted by half a side, their centres form the lattices whose simplices have the best shapes.
_BOX_SIDES = {2: np.array([1.0746, 0.9306]), 3: np.array([1.2599, 1.2599, 0.63])}
# Facets count as parts of one face if their unit normals, times this, round to the same integers.
_NORMAL_RESOLUTION = 1.7
# A cell is flat if its edges, scaled to an extent of 1, span less than this volume.
_FLAT = 1e-4
# The cell that holds a point is taken to have one of this many nearest nodes.
_NEAR_NODES = 12


def coarsened(mesh: MeshData, factor: float) -> MeshData:
    """Return a mesh of simplices whose edges are about `factor` times as long."""
    if mesh.dimension not in _SIMPLICES:
        raise ModelError("Only a mesh in 2D or 3D can be coarsened.")
    boundary = facet_nodes(mesh, *exterior_facets(mesh))
    groups = {WHOLE_BOUNDARY: boundary} | mesh.facet_groups | mesh.node_groups
    vertices = _chosen_vertices(mesh, boundary, list(groups.values()), factor)
    cells, nearby = _within(mesh, boundary, _triangulation(mesh.points, vertices))
    nodes, cells = np.unique(cells, return_inverse=True)

    def among(members: Indices, numbers: Indices = nodes) -> Indices:
        return np.flatnonzero(np.isin(numbers, members))

    return replace(
        mesh,
        points=mesh.points[nodes],
        cells=cells.reshape(-1, mesh.dimension + 1),
        cell_type=_SIMPLICES[mesh.dimension],
        degree=1,
        regions={name: among(members, nearby) for name, members in mesh.regions.items()},
        facet_groups={},
        node_groups={name: among(members) for name, members in groups.items()},
        point_groups={name: among(members) for name, members in mesh.point_groups.items()},
        refinements=0,
        ungraded_cells=None,
        box_steps=None,
    )


def _chosen_vertices(
    mesh: MeshData, boundary: Indices, groups: list[Indices], factor: float
) -> Indices:
    """Return the corners, the named points, and a vertex from each box of a graded lattice.

    In a box, a vertex on an edge of the domain goes before one on a face, and that before an inner
    one. Each face that passes through the box gets a vertex of its own, so thin parts are kept.
    """
    vertices, spacing = _spacing(mesh)
    faces, face_count = (each[vertices] for each in _faces(mesh, boundary, groups))
    boxes, off_centre = _lattice_boxes(mesh.points[vertices], factor * spacing)
    highest = np.zeros(boxes.max() + 1, np.int64)
    np.maximum.at(highest, boxes, face_count)
    candidates = np.flatnonzero(face_count == highest[boxes])
    candidates = candidates[np.argsort(off_centre[candidates], kind="stable")]
    _, first = np.unique(_numbered(boxes[candidates], faces[candidates]), return_index=True)
    corners = vertices[face_count >= mesh.dimension]
    return np.unique(
        np.concatenate([vertices[candidates[first]], corners, *mesh.point_groups.values()])
    )


def _spacing(mesh: MeshData) -> tuple[Indices, Floats]:
    """Return the vertices, and at each the side of a cube that holds one vertex on average."""
    cells = mesh.cells[:, : element_of(mesh).vertex_count]
    counts = np.bincount(cells.ravel())
    vertices = np.flatnonzero(counts)
    volumes = np.bincount(cells.ravel(), np.repeat(cell_volumes(mesh), cells.shape[1]))
    mean_volumes = volumes[vertices] / counts[vertices]
    return vertices, (mean_volumes * len(cells) / len(vertices)) ** (1 / mesh.dimension)


def _faces(mesh: MeshData, boundary: Indices, groups: list[Indices]) -> tuple[Indices, Indices]:
    """Return for each node a label of the faces that meet there, and their number.

    A face is made of the boundary's facets that have about the same normal and the same groups.
    """
    edges = mesh.points[boundary[:, 1 : mesh.dimension]] - mesh.points[boundary[:, :1]]
    # In 2D a tangent serves as well as a normal.
    normals = np.cross(edges[:, 0], edges[:, 1]) if mesh.dimension == 3 else edges[:, 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    directions = np.rint(_NORMAL_RESOLUTION * normals).astype(np.int64)
    # Facets have no orientation, so make the first entry that is not zero positive.
    first = np.take_along_axis(directions, (directions != 0).argmax(axis=1)[:, None], axis=1)
    in_groups = (np.isin(boundary, members).all(axis=1) for members in groups)
    face = _numbered(*(directions * np.sign(first)).T, *in_groups)
    pairs = np.unique(boundary * (face.max() + 1) + face[:, None])
    nodes, faces = np.divmod(pairs, face.max() + 1)
    labels = np.zeros(len(mesh.points), np.int64)
    np.add.at(labels, nodes, (faces + 1) ** 2)
    return labels, np.bincount(nodes, minlength=len(mesh.points))


def _lattice_boxes(points: Floats, spacing: Floats) -> tuple[Indices, Floats]:
    """Return a number for each point's box, and its squared distance from that box's centre.

    There is a lattice for each power of two in the spacing.
    """
    usual = np.median(spacing)
    octaves = np.rint(np.log2(spacing / usual))
    sides = np.outer(usual * 2**octaves, _BOX_SIDES[points.shape[1]])
    places = (points - points.min(axis=0)) / sides
    places[:, :-1] += np.rint(places[:, -1:]) % 2 / 2
    centres = np.rint(places)
    return _numbered(octaves, *centres.T), np.sum(((places - centres) * sides) ** 2, axis=1)


def _triangulation(points: Floats, vertices: Indices) -> Indices:
    """Return the simplices that fill the convex hull of these vertices, without the flat ones."""
    try:
        centred = points[vertices] - points[vertices].mean(axis=0)
        cells = vertices[scipy.spatial.Delaunay(centred).simplices]
    except (scipy.spatial.QhullError, ValueError) as error:
        raise ModelError("The mesh is too small to be coarsened.") from error
    corners = points[cells]
    extents = np.ptp(corners, axis=1).max(axis=1)
    determinants = np.linalg.det((corners[:, 1:] - corners[:, :1]) / extents[:, None, None])
    return cells[np.abs(determinants) > _FLAT]


def _within(mesh: MeshData, boundary: Indices, cells: Indices) -> tuple[Indices, Indices]:
    """Return the simplices whose centres lie in the mesh, and a cell of it near each centre."""
    centres, tree = mesh.points[cells].mean(axis=1), scipy.spatial.KDTree(mesh.points)
    # One with an inner vertex is taken to be inside. Few cells need be searched for the others.
    doubtful = np.isin(cells, boundary).all(axis=1)
    near = np.isin(mesh.cells, tree.query(centres[doubtful], _NEAR_NODES)[1]).any(axis=1)
    kept = ~doubtful
    kept[doubtful] = ~locate(
        replace(mesh, cells=mesh.cells[near]), centres[doubtful], snap=False
    ).outside
    if not kept.any():
        raise ModelError("The mesh is too thin to be coarsened.")
    return cells[kept], cell_at_each(mesh.cells, len(mesh.points))[tree.query(centres[kept])[1]]


def _numbered(*columns: NDArray[Any]) -> Indices:
    """Number the rows from 0, so that those that are equal in all columns get the same number."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        values = np.asarray(column, np.int64) - int(column.min())
        numbers = np.unique(numbers * (values.max() + 1) + values, return_inverse=True)[1]
    return numbers
