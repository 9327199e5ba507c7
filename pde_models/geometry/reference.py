"""Reference cells, and the maps that take them to a mesh's cells."""

import atexit
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any

import basix
import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData

_MAX_NEWTON_STEPS = 20
_NEWTON_TOLERANCE = 1e-8  # the iteration ends at a step this small, in reference coordinates
# Bounds on Newton's iterates, because the map may fold over far outside the reference cell.
_NEWTON_RANGE = (-0.1, 1.1)
_BATCH_SIZE = 2**15


def batches(count: int, size: int = _BATCH_SIZE) -> Iterator[slice]:
    """Cut `range(count)` into slices whose temporary arrays stay small."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


@dataclass(frozen=True)
class Element:
    """A Lagrange element in Basix's numbering, in which the vertices are the first nodes."""

    shape: str
    degree: int

    @cached_property
    def _basix(self) -> Any:
        cell, variant = basix.CellType[self.shape], basix.LagrangeVariant.equispaced
        return basix.create_element(basix.ElementFamily.P, cell, self.degree, variant)

    @cached_property
    def nodes(self) -> Floats:
        return np.array(self._basix.points)

    @property
    def dimension(self) -> int:
        return int(self.nodes.shape[1])

    @property
    def linear(self) -> "Element":
        return element(self.shape, 1)

    @property
    def vertex_count(self) -> int:
        return len(self.linear.nodes)

    @property
    def is_simplex(self) -> bool:
        return self.vertex_count == self.dimension + 1

    @property
    def is_affine(self) -> bool:
        return self.is_simplex and self.degree == 1

    @cached_property
    def facets(self) -> Indices:
        """The vertices of each facet."""
        return self.entities(self.dimension - 1)

    def entities(self, dimension: int) -> Indices:
        """Return the vertices of each vertex (0), edge (1), face (2) or volume (3)."""
        return np.array(basix.topology(self._basix.cell_type)[dimension], dtype=np.int64)

    def entity_element(self, dimension: int) -> "Element":
        """Return the element of the same degree on a vertex (0), edge (1) or face (2)."""
        return element(
            basix.cell.subentity_types(self._basix.cell_type)[dimension][0].name, self.degree
        )

    def entity_nodes(self, dimension: int) -> Indices:
        """Return all nodes of each edge or face, in the order of its own element."""
        entity = self.entity_element(dimension)
        corners = self.nodes[self.entities(dimension)]
        return self.nodes_at(entity.linear.basis(entity.nodes) @ corners)

    def nodes_at(self, reference: Floats) -> Indices:
        """Return the numbers of the nodes that lie at these reference points."""
        return np.abs(reference[..., None, :] - self.nodes).sum(axis=-1).argmin(axis=-1)

    def basis(self, reference: Floats) -> Floats:
        """Return the basis functions as (points, nodes)."""
        return self._basix.tabulate(0, np.ascontiguousarray(reference))[0, :, :, 0]

    def gradients(self, reference: Floats) -> Floats:
        """Return the gradients of the basis functions as (points, dimension, nodes)."""
        return self._basix.tabulate(1, np.ascontiguousarray(reference))[1:, :, :, 0].swapaxes(0, 1)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return points and weights that integrate the Jacobian determinant exactly."""
        degree = self.dimension * self.degree - (self.dimension if self.is_simplex else 1)
        points, weights = basix.make_quadrature(self._basix.cell_type, degree)
        return points, weights

    def bounds(self, points: Floats, cells: NDArray[np.integer]) -> tuple[Floats, Floats]:
        """Return the lower and upper corners, as (dimension, cells), of boxes around the cells."""
        nodes = points.take(cells.T, axis=0)
        vertices = nodes[: self.vertex_count]
        lower, upper = vertices.min(axis=0), vertices.max(axis=0)
        if self.degree > 1:
            straight = np.tensordot(self.linear.basis(self.nodes), vertices, axes=1)
            # No second-order element has a Lebesgue constant above 2.
            bulge = 2 * np.abs(nodes - straight).max(axis=0)
            lower, upper = lower - bulge, upper + bulge
        return lower.T.copy(), upper.T.copy()

    def contains(self, reference: Floats, tolerance: float) -> Mask:
        """Tell which reference points lie in the cell."""
        axes = reference.T.copy()
        highest = axes.sum(axis=0) if self.is_simplex else axes.max(axis=0)
        return (axes.min(axis=0) >= -tolerance) & (highest <= 1 + tolerance)

    def clamp(self, reference: Floats) -> Floats:
        """Move reference points into the cell."""
        clipped = reference.clip(0, 1)
        if self.is_simplex:
            clipped /= np.maximum(reduce(np.add, clipped.T), 1)[:, None]
        return clipped

    def determinants(self, cells: Floats, reference: Floats) -> Floats:
        """Return det J as (cells, points) for cells given as (cells, nodes, dimension)."""
        jacobians = self.gradients(reference) @ (cells - cells[:, :1])[:, None]
        return _determinant(list(np.moveaxis(jacobians, (-2, -1), (0, 1))))

    def push_forward(self, cells: Floats, reference: Floats) -> Floats:
        """Map one reference point into each cell."""
        return np.einsum("pn,pnx->px", self.basis(reference), cells)

    def pull_back(self, cells: Floats, targets: Floats) -> Floats:
        """Find for each cell the reference point that maps to its target, by Newton's method.

        For an edge or face in space it is the target's projection. Where the iteration does not
        converge, as happens for targets far from a curved cell, the result is not a solution.
        """
        if self.is_affine:  # NumPy is slow if the short axes are the contiguous ones.
            cells, targets = np.asfortranarray(cells), np.asfortranarray(targets)
        # Relative to the first node, so that large coordinates lose no precision.
        cells, targets = cells - cells[:, :1], targets - cells[:, 0]
        if self.is_affine:
            return _solve(cells[:, 1:], targets)
        centre = self.nodes.mean(axis=0, keepdims=True)
        step = _solve(self.gradients(centre) @ cells, targets - (self.basis(centre) @ cells)[:, 0])
        reference = (centre + step).clip(*_NEWTON_RANGE)
        active = np.arange(len(cells))
        for _ in range(_MAX_NEWTON_STEPS):
            if not len(active):
                break
            current, nodes = reference[active], cells[active]
            step = _solve(
                self.gradients(current) @ nodes, targets[active] - self.push_forward(nodes, current)
            )
            reference[active] = (current + step).clip(*_NEWTON_RANGE)
            active = active[np.abs(reference[active] - current).max(axis=1) > _NEWTON_TOLERANCE]
        return reference


class _Point(Element):
    """The facet of an interval. Basix has no Lagrange element for it."""

    @cached_property
    def nodes(self) -> Floats:
        return np.zeros((1, 0))

    def basis(self, reference: Floats) -> Floats:
        return np.ones((len(reference), 1))


@cache
def element(shape: str, degree: int = 1) -> Element:
    return (_Point if shape == "point" else Element)(shape, degree)


# Basix reports an element that outlives the interpreter as a leak, on stderr.
atexit.register(element.cache_clear)


def element_of(mesh: MeshData) -> Element:
    return element(mesh.cell_type, mesh.degree)


def _determinant(m: list[Floats]) -> Floats:
    """Return determinants of order 1 to 3, several times faster than LAPACK.

    `m[i][j]` holds the entry (i, j) of every matrix.
    """
    if len(m) == 1:
        return m[0][0]
    if len(m) == 2:
        return m[0][0] * m[1][1] - m[0][1] * m[1][0]
    return (
        m[0][0] * (m[1][1] * m[2][2] - m[1][2] * m[2][1])
        - m[0][1] * (m[1][0] * m[2][2] - m[1][2] * m[2][0])
        + m[0][2] * (m[1][0] * m[2][1] - m[1][1] * m[2][0])
    )


def _solve(tangents: Floats, offsets: Floats) -> Floats:
    """Solve `weights @ tangents = offset` per point, by least squares if it is overdetermined."""
    count = tangents.shape[1]
    if count < tangents.shape[2]:
        offsets = np.einsum("ptx,px->pt", tangents, offsets)
        tangents = tangents @ tangents.swapaxes(1, 2)
    rows = list(tangents.transpose(1, 2, 0))
    determinant = _determinant(rows)
    determinant = np.where(determinant == 0, np.inf, determinant)
    weights = np.empty_like(offsets)
    for row in range(count):  # Cramer's rule
        weights[:, row] = _determinant([*rows[:row], offsets.T, *rows[row + 1 :]]) / determinant
    return weights
