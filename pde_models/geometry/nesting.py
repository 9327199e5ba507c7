"""Coarser meshes of the same domain, and where the points of a finer mesh lie in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches, element_of
from pde_models.geometry.refine import unrefined_once
from pde_models.geometry.shapes import box


@dataclass(frozen=True)
class CoarseMesh:
    """A coarser mesh, in which the points of a finer one can be located.

    Attributes:
        children: The number of finer cells in each cell, if the finer mesh is its refinement.
    """

    mesh: MeshData
    children: int | None = None

    def locate(self, points: Floats, finer_cells: Callable[[], Indices]) -> tuple[Indices, Floats]:
        """Return each point's cell and reference coordinates, without a search where possible.

        `finer_cells` returns a cell of the finer mesh for each point.
        """
        mesh = self.mesh
        if _is_box(mesh):
            return _locate_in_box(mesh, points)
        if self.children is None:
            found = locate(mesh, points)
            return found.cells, found.reference
        cells, element = finer_cells() // self.children, element_of(mesh)
        reference = np.empty_like(points)
        for batch in batches(len(cells)):
            nodes = mesh.points.take(mesh.cells.take(cells[batch], axis=0), axis=0)
            reference[batch] = element.clamp(element.pull_back(nodes, points[batch]))
        return cells, reference


def halved_meshes(mesh: MeshData) -> Iterator[CoarseMesh]:
    """Yield meshes without groups, each with edges twice as long as those of the one before.

    Only a box and a refined mesh have any.
    """
    while True:
        if mesh.refinements:
            coarse = CoarseMesh(unrefined_once(mesh), 2**mesh.dimension)
        elif _is_box(mesh) and max(mesh.box_steps or ()) > 1:
            steps, origin = np.array(mesh.box_steps), mesh.points[0]
            # An axis that is already coarser than the others keeps its steps.
            lengths = (mesh.points[-1] - origin) / steps
            halved = np.where(lengths < 2 * lengths[steps > 1].min(), (steps + 1) // 2, steps)
            grid = box(halved.tolist(), (lengths * steps).tolist(), element_of(mesh).is_simplex)
            coarse = CoarseMesh(replace(grid, points=grid.points + origin, facet_groups={}))
        else:
            return
        yield coarse
        mesh = coarse.mesh


def _is_box(mesh: MeshData) -> bool:
    return mesh.box_steps is not None and not mesh.refinements and mesh.ungraded_cells is None


def _locate_in_box(mesh: MeshData, points: Floats) -> tuple[Indices, Floats]:
    steps, (low, high) = np.array(mesh.box_steps), mesh.points[[0, -1]]
    places = ((points - low) * (steps / (high - low))).T.clip(0, steps[:, None])
    corners = np.minimum(places.astype(np.int64), steps[:, None] - 1)
    cells, fractions = np.ravel_multi_index(corners[::-1], steps[::-1]), places - corners
    if not element_of(mesh).is_simplex:
        return cells, fractions.T
    # A simplex's path along edges takes the axes in the order of falling fractions.
    orders = list(permutations(range(mesh.dimension)))
    paths, reference = np.zeros_like(cells), np.zeros_like(points)
    for number, order in enumerate(orders):
        gaps = -np.diff(fractions[list(order)], axis=0, append=0)
        inside = np.flatnonzero(gaps.min(axis=0) >= 0)
        paths[inside], reference[inside] = number, gaps[:, inside].T
    return cells * len(orders) + paths, reference
