"""Meshes that need no mesh generator."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.disk import disk
from pde_models.geometry.memory import require_memory
from pde_models.geometry.mesh_data import CellType, Indices, MeshData

__all__ = ["box", "disk"]

_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
_CELL_TYPES: dict[tuple[int, bool], CellType] = {
    (1, True): "interval",
    (1, False): "interval",
    (2, True): "triangle",
    (2, False): "quadrilateral",
    (3, True): "tetrahedron",
    (3, False): "hexahedron",
}


def box(cells: Sequence[int], size: Sequence[float], simplices: bool = True) -> MeshData:
    """Mesh the interval, rectangle or box from 0 to `size`, with `cells` steps along each axis.

    The sides are `left` and `right` in x, `bottom` and `top` in y in 2D and in z in 3D, and
    `front` and `back` in y in 3D. Simplices share the diagonal of their square or cube, as in
    DOLFINx.
    """
    dimension = len(cells)
    if dimension not in _SIDES or len(size) != dimension:
        raise ModelError(
            f"A box needs 1 to 3 cell counts and as many lengths, not {dimension} and {len(size)}."
        )
    if min(cells) < 1 or not all(0 < length < math.inf for length in size):
        raise ModelError(
            f"A box needs positive cell counts and lengths, not {list(cells)} and {list(size)}."
        )
    cell_type = _CELL_TYPES[dimension, simplices]
    count = math.prod(map(int, cells)) * (math.factorial(dimension) if simplices else 1)
    require_memory(count, cell_type, f"a box of {' × '.join(map(str, cells))} steps")

    axes = [np.linspace(0, length, steps + 1) for steps, length in zip(cells, size, strict=True)]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij", copy=False)[::-1], axis=-1)
    # Indexed [z, y, x], so that x runs fastest.
    nodes = np.arange(points.size // dimension).reshape(points.shape[:-1])
    sides = {
        name: _grid_cells(np.moveaxis(nodes, -1 - axis, 0)[end, ...], simplices)
        for axis, names in enumerate(_SIDES[dimension])
        for end, name in zip((0, -1), names, strict=True)
    }
    return MeshData(
        points.reshape(-1, dimension),
        _grid_cells(nodes, simplices),
        cell_type,
        facet_groups=sides,
        box_steps=tuple(map(int, cells)),
    )


def _grid_cells(nodes: Indices, simplices: bool) -> Indices:
    """Fill a grid of evenly numbered nodes with cells."""
    origins = nodes[(slice(-1),) * nodes.ndim].ravel()
    corners = nodes[(slice(2),) * nodes.ndim].ravel() - origins[0]
    if simplices:
        # A simplex for each path along edges from the first corner to the last.
        paths = [(0, *steps) for steps in permutations([1, 2, 4][: nodes.ndim])]
        corners = corners[np.cumsum(paths, axis=1)]
    return (origins[:, None] + corners.ravel()).reshape(-1, corners.shape[-1])
