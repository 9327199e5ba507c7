"""Uniform refinement."""

from dataclasses import replace
from functools import cache

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.memory import require_memory
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element, element_of
from pde_models.geometry.topology import exterior_facets, facet_cells, number_entities

# More than fits in any memory. It only bounds the size of the integer that counts the cells.
_MAX_REFINEMENTS = 40
_TIE_TOLERANCE = 1e-6  # diagonals whose lengths differ by less, relatively, count as equal
_BASIS_DECIMALS = 12  # the exact basis values are short binary fractions; rounding restores them
_BATCH_CELLS = 2**12  # bounds the temporary arrays while new nodes are computed

# The inner children of a simplex. "02" is the midpoint of the edge from vertex 0 to vertex 2.
# The four inner children of a tetrahedron share one of three diagonals. That diagonal runs from
# the second to the last node of the first child listed.
_INNER_CHILDREN = {
    "triangle": [["12 02 01"]],
    "tetrahedron": [
        ["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
        ["01 03 02 12", "01 03 13 12", "03 02 12 23", "03 13 12 23"],
        ["02 01 03 23", "02 01 12 23", "01 03 23 13", "01 12 23 13"],
    ],
}


def refine(mesh: MeshData, times: int = 1) -> MeshData:
    """Halve every edge `times` times, and transfer all groups to the refined mesh.

    Each time, cell i becomes the cells i·k to i·k + k − 1, with k = 2^dimension. They fill exactly
    their parent, curved or not. Nodes keep their numbers.
    """
    if not 0 <= times <= _MAX_REFINEMENTS:
        raise ModelError(
            f"A mesh cannot be refined {times} times. Each time multiplies its cells by "
            f"{2**mesh.dimension}: choose a small number, from 0."
        )
    if times:
        count = len(mesh.cells) * 2 ** (mesh.dimension * int(times))
        require_memory(count, mesh.cell_type, f"the mesh at refinement {times}")
    for _ in range(times):
        mesh = _refine_once(mesh)
    return mesh


def unrefined(mesh: MeshData) -> MeshData:
    """Return the first-order cells that `mesh` was graded and refined from, on all of its nodes."""
    if mesh.ungraded_cells is not None:
        return MeshData(mesh.points, mesh.ungraded_cells, mesh.cell_type)
    while mesh.refinements:
        mesh = replace(unrefined_once(mesh), points=mesh.points)
    return MeshData(mesh.points, mesh.cells[:, : element_of(mesh).vertex_count], mesh.cell_type)


def unrefined_once(mesh: MeshData) -> MeshData:
    """Undo the last refinement. The result is of first order, and has no groups."""
    vertices = np.arange(element_of(mesh).vertex_count)
    cells = mesh.cells.reshape(-1, 2**mesh.dimension, mesh.cells.shape[1])[:, vertices, vertices]
    return MeshData(
        mesh.points[: cells.max() + 1],
        cells,
        mesh.cell_type,
        refinements=mesh.refinements - 1,
        ungraded_cells=mesh.ungraded_cells,
        box_steps=mesh.box_steps,
    )


def second_order_cells(known: Indices, shape: str, first_new: int) -> Indices:
    """Complete cells to second order, numbering the added nodes from `first_new`."""
    quadratic = element(shape, 2)
    columns = [known]
    for dimension in range(1, quadratic.dimension + 1):
        if len(quadratic.nodes) > sum(block.shape[1] for block in columns) and (
            dimension > 1 or known.shape[1] == quadratic.vertex_count
        ):
            entities = quadratic.entities(dimension)
            numbers = number_entities(known[:, entities].reshape(-1, entities.shape[1]))
            columns.append(first_new + numbers.reshape(len(known), -1))
            first_new += int(numbers.max()) + 1
    return np.hstack(columns)


def _refine_once(mesh: MeshData) -> MeshData:
    shape, reference = mesh.cell_type, element_of(mesh)
    quadratic, patterns = element(shape, 2), _split_patterns(shape)
    points, parents = mesh.points, mesh.cells
    if mesh.degree == 1:
        parents = second_order_cells(parents, shape, len(points))
        points = _padded_points(points, parents)
        _set_coordinates(points, mesh, parents, quadratic.nodes, np.arange(len(parents)))

    choice = _choose_patterns(points, parents, patterns)
    cells = np.empty((len(parents), *patterns.shape[1:]), dtype=np.int64)
    for index, pattern in enumerate(patterns):
        cells[choice == index] = parents[choice == index][:, pattern]
    cells = cells.reshape(-1, reference.vertex_count)

    if mesh.degree == 2:
        cells = second_order_cells(cells, shape, len(points))
        points = _padded_points(points, cells)
        for index, pattern in enumerate(patterns):
            positions = reference.linear.basis(quadratic.nodes) @ quadratic.nodes[pattern]
            nodes = cells.reshape(len(parents), -1)
            _set_coordinates(
                points, mesh, nodes, np.vstack(positions), np.flatnonzero(choice == index)
            )
    points[: len(mesh.points)] = mesh.points

    facet_pattern = _split_patterns(reference.entity_element(mesh.dimension - 1).shape)[0]
    facet_children = quadratic.entity_nodes(mesh.dimension - 1)[:, facet_pattern]

    def split_facets(owners: Indices, local: Indices) -> Indices:
        return parents[owners[:, None, None], facet_children[local]].reshape(
            -1, facet_pattern.shape[1]
        )

    children = np.arange(2**mesh.dimension)
    return replace(
        mesh,
        points=points,
        cells=cells,
        regions={
            name: (members[:, None] * len(children) + children).ravel()
            for name, members in mesh.regions.items()
        },
        facet_groups={
            name: split_facets(*facet_cells(mesh, facets)[:2])
            for name, facets in mesh.facet_groups.items()
        },
        node_groups={
            name: np.unique(split_facets(*exterior_facets(mesh, nodes)))
            for name, nodes in mesh.node_groups.items()
        },
        refinements=mesh.refinements + 1,
    )


@cache
def _split_patterns(shape: str) -> Indices:
    """Return the ways to split a cell, as (ways, children, vertices) of second-order nodes.

    Child j is the cell shrunk towards its vertex j, which `unrefined` relies on.
    """
    vertices = element(shape).nodes
    outer = (vertices[:, None] + vertices) / 2
    ways = [
        [
            *outer,
            *([outer[int(edge[0]), int(edge[1])] for edge in child.split()] for child in inner),
        ]
        for inner in _INNER_CHILDREN.get(shape, [[]])
    ]
    return element(shape, 2).nodes_at(np.array(ways))


def _choose_patterns(points: Floats, parents: Indices, patterns: Indices) -> Indices:
    """Split each tetrahedron along its shortest diagonal, so that shapes do not degrade."""
    choice = np.zeros(len(parents), dtype=np.int64)
    if len(patterns) > 1:
        # Ties go to the first pattern, which keeps the tetrahedra of a box similar.
        tie_break = 1 + _TIE_TOLERANCE * np.arange(len(patterns))
        for batch in batches(len(parents)):
            start, end = (points[parents[batch, patterns[:, 4, node]]] for node in (1, 3))
            choice[batch] = (np.linalg.norm(end - start, axis=2) * tie_break).argmin(axis=1)
    return choice


def _padded_points(points: Floats, cells: Indices) -> Floats:
    """Append rows of zeros for the new nodes that `cells` refer to."""
    return np.pad(points, ((0, int(cells.max()) + 1 - len(points)), (0, 0)))


def _set_coordinates(
    points: Floats, mesh: MeshData, nodes: Indices, reference: Floats, cells: Indices
) -> None:
    """Put `nodes[i]` where cell i of `mesh` maps the reference points, for each i in `cells`."""
    basis = element_of(mesh).basis(reference).round(_BASIS_DECIMALS)
    for batch in batches(len(cells), _BATCH_CELLS):
        points[nodes[cells[batch]]] = basis @ mesh.points[mesh.cells[cells[batch]]]
