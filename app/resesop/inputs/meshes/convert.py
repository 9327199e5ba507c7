"""Convert cells that the models do not support into cells that cover the same domain."""

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import element
from pde_models.geometry.refine import second_order_cells

# A quadrilateral's two triangles, for each of its diagonals.
_HALVES = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
# A diagonal lies inside if the product of its triangles' signed areas exceeds this × their sum².
_MIN_AREA_PRODUCT = 1e-6
_WEIGHT_DECIMALS = 12  # the exact weights are short binary fractions; rounding restores them


def complete_serendipity(points: Floats, cells: Indices, shape: str) -> tuple[Floats, Indices]:
    """Add the face and cell centres to cells of 8 or 20 nodes, keeping their shape."""
    nodes, known = element(shape, 2).nodes, cells.shape[1]
    # The serendipity space has the monomials in which at most one variable is squared.
    powers = np.array([p for p in np.ndindex(*[3] * nodes.shape[1]) if p.count(2) <= 1])
    monomials = (nodes[:, None] ** powers).prod(axis=2)
    weights = (monomials[known:] @ np.linalg.inv(monomials[:known])).round(_WEIGHT_DECIMALS)
    complete = second_order_cells(cells, shape, len(points))
    extended = np.pad(points, ((0, int(complete.max()) + 1 - len(points)), (0, 0)))
    extended[complete[:, known:]] = weights @ points[cells]
    return extended, complete


def split_quadrilaterals(points: Floats, cells: Indices) -> Indices:
    """Cut each quadrilateral along its shorter diagonal, or the inner one if it is not convex."""
    corners = points[cells[:, :4], :2]
    edges = corners[:, _HALVES[..., 1:]] - corners[:, _HALVES[..., :1]]
    areas = np.linalg.det(edges)  # (cells, diagonal, half)
    lengths = np.linalg.norm(corners[:, [3, 2]] - corners[:, [0, 1]], axis=2)
    inner = areas.prod(axis=2) > _MIN_AREA_PRODUCT * areas.sum(axis=2) ** 2
    choice = np.where(inner, lengths, np.inf).argmin(axis=1)
    degree = 1 if cells.shape[1] == 4 else 2
    whole, half = element("quadrilateral", degree), element("triangle", degree)
    halves = whole.nodes_at(half.linear.basis(half.nodes) @ whole.nodes[_HALVES])
    return cells[np.arange(len(cells))[:, None, None], halves[choice]].reshape(-1, len(half.nodes))
