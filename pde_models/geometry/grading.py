"""Local refinement of simplices towards points, by Rivara's longest-edge bisection.

A cell is halved across its longest edge if it is too large, or if a neighbour has halved one of
its edges. All cells rank their edges in one order, so two cells split their common facet alike.
"""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray

from pde_models.errors import ModelError
from pde_models.geometry.memory import require_memory
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.refine import unrefined
from pde_models.geometry.topology import exterior_facets, facet_nodes

# The shortest edge that may be asked for, relative to the largest coordinate. Rounding would
# distort smaller cells.
_SHORTEST_EDGE = 1e-12
_BATCH_CELLS = 2**12  # bounds the table of distances from cells to centres
_NODE_BITS = 31  # an edge's key holds the numbers of its two ends, in this many bits each


def graded(mesh: MeshData, centres: Floats, radii: Floats, slope: float) -> MeshData:
    """Bisect cells until none is longer than slope · max(distance to centre i, radii[i]).

    The distance is that of a cell's centroid. Children fill exactly their parent, curved or not,
    nodes keep their numbers, and all groups are transferred. Quadrilaterals, hexahedra and a mesh
    that is fine enough are returned as they are. Grade first, then `refine`.
    """
    reference = element_of(mesh)
    if not reference.is_simplex or not len(centres):
        return mesh
    _check_sizes(mesh, centres, radii, slope)

    def too_large(cells: Indices) -> Mask:
        large = np.empty(len(cells), dtype=bool)
        for batch in batches(len(cells), _BATCH_CELLS):
            middles = bisection.points[cells[batch]].mean(axis=1)
            distances = scipy.spatial.distance.cdist(middles, centres)
            allowed = slope * np.maximum(distances, radii).min(axis=1)
            large[batch] = _edge_lengths(bisection.points, cells[batch]).max(axis=1) > allowed
        return large

    bisection = _Bisection(mesh)
    marked = np.flatnonzero(too_large(bisection.cells))
    if not len(marked):
        return mesh
    while len(marked):
        require_memory(len(bisection.cells) + len(marked), mesh.cell_type, "the graded mesh")
        changed = bisection.halve(marked)
        cells = bisection.cells[changed]
        marked = changed[bisection.has_halved_edge(cells) | too_large(cells)]
    return bisection.result()


def _check_sizes(mesh: MeshData, centres: Floats, radii: Floats, slope: float) -> None:
    least = _SHORTEST_EDGE * np.abs(mesh.points).max()
    if not (np.isfinite(centres).all() and slope > 0 and slope * np.min(radii) > least):
        raise ModelError(
            f"The mesh cannot be graded down to cells of size {slope * np.min(radii):.3g}. "
            f"Its coordinates allow sizes above {least:.3g}, around points that are finite."
        )


class _Bisection:
    """The vertices of a mesh's cells while they are being halved."""

    def __init__(self, mesh: MeshData) -> None:
        self._mesh, self._reference = mesh, element_of(mesh)
        self.points = mesh.points
        self.cells = mesh.cells[:, : self._reference.vertex_count].astype(np.int64)
        # The cell of `mesh` that each cell lies in, and its vertices in that cell's coordinates.
        self._parents = np.arange(len(mesh.cells))
        self._corners = np.tile(self._reference.linear.nodes, (len(mesh.cells), 1, 1))
        # The sorted keys of the edges that have a node in their middle, and those nodes.
        self._edges = self._middles = np.empty(0, dtype=np.int64)
        if mesh.degree == 2:
            nodes = mesh.cells[:, self._reference.entity_nodes(1)].reshape(-1, 3).astype(np.int64)
            self._edges, first = np.unique(_keys(nodes[:, :2]), return_index=True)
            self._middles = nodes[first, 2]
        self._halved = np.empty(0, dtype=np.int64)  # keys of the edges whose middle is a vertex

    def halve(self, rows: Indices) -> Indices:
        """Bisect these cells. Return the children, and the cells that may share a halved edge."""
        local = _longest_edges(self.points, self.cells[rows])
        ends = self.cells[rows[:, None], local]
        middles, positions = self._middle_nodes(rows, local)
        self._halved = np.union1d(self._halved, _keys(ends))

        self.cells[rows], others = _halves(self.cells[rows], local, middles)
        self.cells = np.concatenate([self.cells, others])
        self._corners[rows], other_corners = _halves(self._corners[rows], local, positions)
        self._corners = np.concatenate([self._corners, other_corners])
        self._parents = np.concatenate([self._parents, self._parents[rows]])

        touched = np.zeros(len(self.points), dtype=bool)
        touched[ends] = touched[middles] = True
        return np.flatnonzero(touched[self.cells].sum(axis=1) >= 2)

    def has_halved_edge(self, simplices: Indices) -> Mask:
        """Tell which cells or facets have a vertex in the middle of an edge."""
        return np.isin(_keys(simplices[:, _local_edges(simplices)]), self._halved).any(axis=1)

    def result(self) -> MeshData:
        """Return the mesh with its groups, with children in the order of their parents."""
        mesh, rows = self._mesh, np.argsort(self._parents, kind="stable")
        columns = [self.cells[rows]]
        if mesh.degree == 2:
            for edge in self._reference.entities(1):
                columns.append(self._middle_nodes(rows, np.tile(edge, (len(rows), 1)))[0])

        def with_new_nodes(nodes: Indices) -> Indices:
            return np.union1d(nodes, self._split(facet_nodes(mesh, *exterior_facets(mesh, nodes))))

        return replace(
            mesh,
            points=self.points,
            cells=np.column_stack(columns),
            ungraded_cells=unrefined(mesh).cells,
            regions={
                name: np.flatnonzero(np.isin(self._parents[rows], members))
                for name, members in mesh.regions.items()
            },
            facet_groups={name: self._split(facets) for name, facets in mesh.facet_groups.items()},
            node_groups={name: with_new_nodes(nodes) for name, nodes in mesh.node_groups.items()},
        )

    def _middle_nodes(self, rows: Indices, local: Indices) -> tuple[Indices, Floats]:
        """Find or add the middle of one edge of each cell. Return it, and where in the parent."""
        ends = self.cells[rows[:, None], local]
        keys, positions = _keys(ends), self._corners[rows[:, None], local].mean(axis=1)
        distinct, first = np.unique(keys, return_index=True)
        new = first[~np.isin(distinct, self._edges, assume_unique=True)]
        if len(new):
            slots = np.searchsorted(self._edges, keys[new])
            self._edges = np.insert(self._edges, slots, keys[new])
            self._middles = np.insert(self._middles, slots, len(self.points) + np.arange(len(new)))
            added = self.points[ends[new]].mean(axis=1)
            if self._mesh.degree == 2:
                nodes = self.points[self._mesh.cells[self._parents[rows[new]]]]
                added += self._reference.push_forward(nodes - added[:, None], positions[new])
            self.points = np.vstack([self.points, added])
        return self._middles[np.searchsorted(self._edges, keys)], positions

    def _split(self, facets: Indices) -> Indices:
        """Bisect facets as their cells were bisected."""
        facets = facets.astype(np.int64)
        while (marked := self.has_halved_edge(facets)).any():
            local = _longest_edges(self.points, facets[marked])
            keys = _keys(np.take_along_axis(facets[marked], local, axis=1))
            middles = self._middles[np.searchsorted(self._edges, keys)]
            facets = np.vstack([facets[~marked], *_halves(facets[marked], local, middles)])
        return facets


def _keys(ends: Indices) -> Indices:
    """Return one number for each edge, given as (..., 2). Edges of older nodes come first."""
    first, second = ends[..., 0], ends[..., 1]
    return np.maximum(first, second) << _NODE_BITS | np.minimum(first, second)


def _local_edges(simplices: Indices) -> Indices:
    return np.column_stack(np.triu_indices(simplices.shape[1], 1))


def _edge_lengths(points: Floats, simplices: Indices) -> Floats:
    ends = points[simplices[:, _local_edges(simplices)]]
    return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)


def _longest_edges(points: Floats, simplices: Indices) -> Indices:
    """Return the two local vertices of each longest edge. Of equal edges, take the oldest."""
    edges = _local_edges(simplices)
    # Single precision makes lengths equal that differ only by rounding.
    lengths = _edge_lengths(points, simplices).astype(np.float32)
    return edges[np.lexsort((_keys(simplices[:, edges]), -lengths))[:, 0]]


def _halves[T: np.generic](
    vertices: NDArray[T], local: Indices, middles: NDArray[T]
) -> tuple[NDArray[T], NDArray[T]]:
    """Put the middle in the place of each end of the edge in turn, which keeps the orientation."""
    first, second, rows = vertices.copy(), vertices.copy(), np.arange(len(vertices))
    first[rows, local[:, 1]] = second[rows, local[:, 0]] = middles
    return first, second
