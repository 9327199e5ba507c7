"""Split a mesh among ranks, and number each part so that neighbours are close in memory.

It takes a fraction of a graph partitioner's time and memory, and gives the same parts each run.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of

# The extents of a part are estimated from about this many of its cells.
_EXTENT_SAMPLES = 10_000

type LocalIndices = NDArray[np.int32]


@dataclass(frozen=True)
class Numbering:
    """A part's nodes: first those that it owns, then its ghosts, which lower parts own.

    Global numbers count through the owned nodes of one part after another.
    """

    cells: LocalIndices  # (cells, nodes per cell)
    nodes: Indices  # the whole mesh's number for each
    ghosts: Indices  # their global numbers
    ghost_owners: LocalIndices

    @property
    def owned(self) -> int:
        return len(self.nodes) - len(self.ghosts)


@dataclass(frozen=True)
class Part:
    """What one rank holds of a mesh."""

    cell_numbers: Indices  # the whole mesh's number for each cell
    vertices: Numbering
    nodes: Numbering  # on a mesh of first order, the same as `vertices`
    points: Floats  # of the nodes


def partition(mesh: MeshData, count: int) -> list[Part]:
    """Return so many parts, whose numbers of cells differ by at most one. Some may have none."""
    curve = _along_z_curve(mesh.points)
    places = np.empty_like(curve)
    places[curve] = np.arange(len(curve))
    corners = mesh.cells[:, : element_of(mesh).vertex_count]
    # A cell is placed at its first vertex along the curve.
    first = np.concatenate(
        [reduce(np.minimum, places[corners[batch].T]) for batch in batches(len(corners))]
    )
    first, cells = sort_with_order(first)
    parts = _bisect(cells, first, mesh.points.take(curve, axis=0), count)
    nodes = _number(mesh.cells, parts, curve)
    vertices = nodes if mesh.degree == 1 else _number(corners, parts, curve)
    return [
        Part(part, its_vertices, its_nodes, mesh.points.take(its_nodes.nodes, axis=0))
        for part, its_vertices, its_nodes in zip(parts, vertices, nodes, strict=True)
    ]


def sort_with_order(numbers: Indices) -> tuple[Indices, Indices]:
    """Return numbers from 0 to 2³¹ in ascending order, and the place where each one was."""
    # Sorting both as one integer is several times faster than argsort.
    both = numbers << 32
    both |= np.arange(len(numbers))
    both.sort()
    return both >> 32, both & 2**32 - 1


def _along_z_curve(points: Floats) -> Indices:
    """Return the order of the points along Morton's space-filling curve."""
    dimension = points.shape[1]
    digits = 7 // dimension  # bytes of each coordinate in a key
    shifted = points - points.min(axis=0)
    grid = (shifted * ((256**digits // 2) / (shifted.max() or 1.0))).astype(np.int64)
    # Each byte with its bits moved apart, to leave room for those of the other coordinates.
    spread = sum((np.arange(256) >> bit & 1) << bit * dimension for bit in range(8))
    keys = np.zeros(len(points), np.int64)
    for axis, digit in np.ndindex(dimension, digits):
        keys |= np.take(spread, grid[:, axis] >> 8 * digit & 255) << 8 * digit * dimension + axis
    return np.argsort(keys, kind="stable")


def _bisect(cells: Indices, places: Indices, points: Floats, count: int) -> list[Indices]:
    """Cut the cells, which lie at `points[places]`, across their longest axis, recursively.

    They keep their order in each part.
    """
    if count == 1 or len(cells) == 0:
        return [cells] * count
    sample = points[places[:: len(places) // _EXTENT_SAMPLES + 1]]
    along = points[places, np.ptp(sample, axis=0).argmax()]
    lower_count = (count + 1) // 2
    size = -(-len(cells) * lower_count // count)
    cut = np.partition(along, size - 1)[size - 1]
    lower = along < cut
    lower[np.flatnonzero(along == cut)[: size - np.count_nonzero(lower)]] = True
    return [
        *_bisect(cells[lower], places[lower], points, lower_count),
        *_bisect(cells[~lower], places[~lower], points, count - lower_count),
    ]


def _number(cells: Indices, parts: list[Indices], curve: Indices) -> list[Numbering]:
    """Give each node of the cells to the lowest part that has it, in the order of the curve."""
    owners = np.full(len(curve), len(parts), np.int32)
    tables = [np.empty((len(part), cells.shape[1]), np.int32) for part in parts]
    for owner, part in reversed(list(enumerate(parts))):
        for batch in batches(len(part)):
            rows = tables[owner][batch] = cells.take(part[batch], axis=0)
            owners[rows] = owner
    nodes = curve[np.argsort(owners[curve], kind="stable")]
    starts = np.searchsorted(owners[nodes], np.arange(len(parts) + 1))
    numbers = np.empty(len(nodes), np.int32)
    numbers[nodes] = np.arange(len(nodes))
    numberings = []
    for local, start, end in zip(tables, starts[:-1], starts[1:], strict=True):
        for batch in batches(len(local)):
            local[batch] = numbers.take(local[batch])
        is_ghost = local < start
        ghosts, places = np.unique(local[is_ghost].astype(np.int64), return_inverse=True)
        local -= int(start)
        local[is_ghost] = end - start + places
        held = np.concatenate([nodes[start:end], nodes[ghosts]])
        numberings.append(Numbering(local, held, ghosts, owners[nodes[ghosts]]))
    return numberings
