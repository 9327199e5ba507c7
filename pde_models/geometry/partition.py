"""Split a mesh among ranks."""

import numpy as np

from pde_models.geometry.mesh_data import Indices, MeshData


def partition(mesh: MeshData, parts: int) -> list[Indices]:
    """Return each part's cells in ascending order, by recursive coordinate bisection.

    It takes a fraction of a graph partitioner's time and memory, and gives the same parts each run.
    """
    cells = np.arange(len(mesh.cells))
    if parts == 1:
        return [cells]
    centres = sum(mesh.points[column] for column in mesh.cells.T)

    def bisect(cells: Indices, parts: int) -> list[Indices]:
        if parts == 1 or len(cells) == 0:
            return [np.sort(cells)] * parts
        coordinates = np.asarray(centres)[cells]
        order = np.argsort(coordinates[:, np.ptp(coordinates, axis=0).argmax()], kind="stable")
        first_parts = (parts + 1) // 2
        cut = -(-len(cells) * first_parts // parts)
        lower, upper = cells[order[:cut]], cells[order[cut:]]
        return bisect(lower, first_parts) + bisect(upper, parts - first_parts)

    return bisect(cells, parts)
