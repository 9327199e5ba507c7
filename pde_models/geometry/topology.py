"""Which cells share an edge or a facet."""

from functools import reduce

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Indices, Mask, MeshData
from pde_models.geometry.reference import batches, element_of


def number_entities(rows: Indices) -> Indices:
    """Number the rows from 0 without gaps. Rows with the same nodes get the same number."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def facet_nodes(mesh: MeshData, cells: Indices, local: Indices) -> Indices:
    """Return the vertices of facet `local[i]` of cell `cells[i]`."""
    return mesh.cells[cells[:, None], element_of(mesh).facets[local]]


def cell_at_each(cells: Indices, count: int) -> Indices:
    """Return for each of `count` nodes the number of a row of `cells` that has it."""
    found = np.zeros(count, np.int64)
    found[cells] = np.arange(len(cells))[:, None]
    return found


def node_cells(mesh: MeshData, nodes: Indices) -> tuple[Indices, Indices]:
    """Return for each node its first cell, and its number in that cell."""
    places = np.flatnonzero(np.isin(mesh.cells, nodes))
    found, first = np.unique(mesh.cells.ravel()[places], return_index=True)
    return np.divmod(places[first[np.searchsorted(found, nodes)]], mesh.cells.shape[1])


def facets_among(mesh: MeshData, nodes: Indices) -> tuple[Indices, Indices]:
    """Return the cells and local numbers of all facets whose vertices are among `nodes`."""
    reference = element_of(mesh)
    marked = np.zeros(len(mesh.points), dtype=bool)
    marked[nodes] = True
    found = []
    for batch in batches(len(mesh.cells)):
        is_marked = marked[mesh.cells[batch, : reference.vertex_count]].T
        all_marked = np.array(
            [reduce(np.logical_and, is_marked[facet]) for facet in reference.facets]
        )
        found.append(np.flatnonzero(all_marked.T) + batch.start * len(reference.facets))
    return np.divmod(np.concatenate(found), len(reference.facets))


def exterior_facets(mesh: MeshData, nodes: Indices | None = None) -> tuple[Indices, Indices]:
    """Return the cells and local numbers of the boundary's facets: all, or those among `nodes`."""
    cells, local = facets_among(mesh, boundary_vertices(mesh) if nodes is None else nodes)
    numbers = number_entities(facet_nodes(mesh, cells, local))
    single = np.bincount(numbers)[numbers] == 1
    return cells[single], local[single]


def match_facets(mesh: MeshData, facets: Indices) -> tuple[Indices, Indices, Indices]:
    """Return for each facet its first cell, its number in that cell, and how many cells have it.

    Where that count is 0, the other two values are meaningless.
    """
    cells, local = facets_among(mesh, facets.ravel())
    numbers = number_entities(np.vstack([facet_nodes(mesh, cells, local), facets]))
    known, sought = numbers[: len(cells)], numbers[len(cells) :]
    first = np.full(len(numbers), len(cells))
    np.minimum.at(first, known, np.arange(len(cells)))
    counts = np.bincount(known, minlength=len(numbers))
    return np.append(cells, 0)[first[sought]], np.append(local, 0)[first[sought]], counts[sought]


def facet_cells(mesh: MeshData, facets: Indices) -> tuple[Indices, Indices, Mask]:
    """Return for each facet its first cell, its number in that cell, and whether it is interior."""
    cells, local, counts = match_facets(mesh, facets)
    if not counts.all():
        raise ModelError(
            f"The nodes {facets[counts.argmin()].tolist()} are not a facet of any cell. "
            "Mesh the boundary and the domain together, so that they share their nodes."
        )
    return cells, local, counts > 1


def boundary_vertices(mesh: MeshData) -> Indices:
    """Find the vertices on the boundary in linear time, without a list of all facets.

    Each facet gets a 64-bit hash, which is added by XOR to its vertices. An interior facet occurs
    twice and cancels. The chance that the hashes at a boundary vertex cancel is about 2⁻⁶⁰.
    """
    reference = element_of(mesh)
    keys = np.random.default_rng(0).integers(2**64, size=len(mesh.points), dtype=np.uint64) | 1
    sums = np.zeros_like(keys)
    for batch in batches(len(mesh.cells)):
        vertices = mesh.cells[batch, : reference.vertex_count].T.copy()
        vertex_keys = keys[vertices]
        hashes = [
            reduce(np.multiply, (vertex_keys[v] for v in facet)) for facet in reference.facets
        ]
        for vertex, nodes in enumerate(vertices):
            adjacent = (
                h for h, facet in zip(hashes, reference.facets, strict=True) if vertex in facet
            )
            np.bitwise_xor.at(sums, nodes, reduce(np.bitwise_xor, adjacent))
    return np.flatnonzero(sums)
