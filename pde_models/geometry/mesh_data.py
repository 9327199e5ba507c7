"""A whole mesh with its named groups."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type CellType = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@dataclass(frozen=True, eq=False)
class MeshData:
    """Cells of one type, of first or second order, with their nodes in Basix's order.

    Every node belongs to a cell. Groups may overlap.
    """

    points: Floats  # (nodes, dimension)
    cells: Indices  # (cells, nodes per cell)
    cell_type: CellType
    degree: int = 1
    regions: dict[str, Indices] = field(default_factory=dict)  # cell numbers
    facet_groups: dict[str, Indices] = field(default_factory=dict)  # (facets, their vertices)
    # Each stands for the boundary facets whose vertices are all among these nodes.
    node_groups: dict[str, Indices] = field(default_factory=dict)
    # Single nodes, such as a well, which do not stand for facets. A group is empty if its file
    # gives it a point that is in no cell, and is refused when it is used.
    point_groups: dict[str, Indices] = field(default_factory=dict)
    # From the number of a named group, as text, to its name.
    region_numbers: dict[str, str] = field(default_factory=dict)
    boundary_numbers: dict[str, str] = field(default_factory=dict)
    point_numbers: dict[str, str] = field(default_factory=dict)
    # How often `refine` has split the cells. The boundary is still that of the unrefined mesh.
    refinements: int = 0
    # The vertices of the cells before `graded` split some, which also kept their boundary.
    ungraded_cells: Indices | None = None
    # The steps along each axis, if it is a `box` or was graded or refined from one.
    box_steps: tuple[int, ...] | None = None
    # Whether its file declares it to be the section of a body of revolution about the y axis.
    axisymmetric: bool = False

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def extent(self) -> float:
        """The longest side of its bounding box."""
        return float(np.ptp(self.points, axis=0).max())
