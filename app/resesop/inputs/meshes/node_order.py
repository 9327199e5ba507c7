"""The order in which each file format lists a cell's nodes."""

import numpy as np

from pde_models.geometry.mesh_data import Indices
from pde_models.geometry.reference import element

# A cell's shape, by its dimension and count of nodes.
SHAPES = {
    0: {1: "point"},
    1: dict.fromkeys([2, 3], "interval"),
    2: dict.fromkeys([3, 6], "triangle") | dict.fromkeys([4, 8, 9], "quadrilateral"),
    3: dict.fromkeys([4, 10], "tetrahedron") | dict.fromkeys([8, 20, 27], "hexahedron"),
}

# Every format lists a quadrilateral's vertices in cyclic order; Basix lists them row by row.
_BASIX_VERTICES = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}

# Each word is a node, and its digits are the vertices whose centroid it is. First-order and
# serendipity cells use only the leading words.
type Convention = dict[str, str]

_HEXAHEDRON_20 = "0 1 2 3 4 5 6 7 01 12 23 30 45 56 67 74 04 15 26 37"
VTK: Convention = {
    "point": "0",
    "interval": "0 1 01",
    "triangle": "0 1 2 01 12 20",
    "quadrilateral": "0 1 2 3 01 12 23 30 0123",
    "tetrahedron": "0 1 2 3 01 12 20 03 13 23",
    "hexahedron": f"{_HEXAHEDRON_20} 0374 1265 0154 3267 0123 4567 01234567",
}
GMSH = VTK | {
    "tetrahedron": "0 1 2 3 01 12 20 03 23 13",
    "hexahedron": "0 1 2 3 4 5 6 7 01 03 04 12 15 23 26 37 45 47 56 67 "
    "0123 0154 0374 1265 3267 4567 01234567",
}
ABAQUS = VTK | {"hexahedron": f"{_HEXAHEDRON_20} 01234567 0123 4567 0154 1265 3267 0374"}
MED = VTK | {"hexahedron": f"{_HEXAHEDRON_20} 0123 0154 1265 3267 0374 4567 01234567"}
EXODUS = VTK | {
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 30 04 15 26 37 45 56 67 74 "
    "01234567 0123 4567 0374 1265 0154 3267"
}


def basix_numbers(convention: Convention, shape: str, count: int) -> Indices:
    """Return Basix's number for each of the `count` nodes that a file lists for a cell."""
    vertices = element(shape).nodes[_BASIX_VERTICES.get(shape, slice(None))]
    words = convention[shape].split()[:count]
    positions = [vertices[[int(digit) for digit in word]].mean(axis=0) for word in words]
    return element(shape, 2).nodes_at(np.array(positions))
