from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from pde_models.geometry.reference import element
from pde_models.geometry.refine import second_order_cells
from pde_models.geometry.shapes import box


@pytest.fixture(params=list(product([2, 3], [True, False], [1, 2])), ids=str)
def bent(request):
    """A box in each kind of cell, bent by a smooth map."""
    dimension, simplices, degree = request.param
    mesh = box([3, 2, 2][:dimension], [1.0] * dimension, simplices)
    points, cells = mesh.points, mesh.cells
    if degree == 2:
        quadratic = element(mesh.cell_type, 2)
        cells = second_order_cells(cells, mesh.cell_type, len(points))
        points = np.empty((cells.max() + 1, dimension))
        points[cells] = quadratic.linear.basis(quadratic.nodes) @ mesh.points[mesh.cells]
    points = points * (1 + 0.3 * np.sin(2 * np.roll(points, 1, axis=1)))
    return replace(mesh, points=points, cells=cells, degree=degree)
