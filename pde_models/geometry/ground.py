"""Mesh the ground below a line of electrodes, with x along the line and y as the elevation.

Rows of triangles follow the surface. They thicken with depth and drop every second node as they
do, so that the cells keep their shape.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.surface import facet_normals
from pde_models.geometry.topology import exterior_facets, facet_nodes

type Facets = tuple[Indices, Indices]  # their cells, and their numbers within those

# The mesh reaches this many lengths of the line beyond its ends, and as far down.
PADDING = 4.0
# The width of the cells beside an electrode, as a share of the distance to its nearest neighbour.
WIDTH = 0.25
# The top row's thickness, as a share of the usual spacing.
TOP_ROW = 0.125
# Away from the electrodes, a cell widens by this share of its distance from them.
WIDENING = 0.7
# From one spacing down to this share of the line's length, three rows double the depth. Elsewhere
# one row does.
FINE_DEPTH = 0.25
# Two cells merge if together they are at most this many times as wide as their row is thick.
ASPECT = 2.1
# A facet faces upwards if the upward part of its normal is above this.
UPWARD = 0.05
# The number of places in a gap at which the wanted width of the cells is evaluated.
_SAMPLES = 256


def ground_mesh(electrodes: Floats, surface: Floats) -> MeshData:
    """Return a mesh with a node at each of these x.

    `surface` has the points of the ground as rows, with x ascending. Beyond them it is level.
    """
    electrodes = np.sort(electrodes)
    x = _surface_nodes(electrodes)
    rows = [np.column_stack([x, np.interp(x, *surface.T)])]
    cells, first = [], 0
    for thickness in _thicknesses(electrodes):
        upper = rows[-1]
        kept = _kept_nodes(upper[:, 0], ASPECT * thickness)
        cells.append(_triangles(first + kept, first + len(upper), len(rows)))
        rows.append(_row_below(upper, kept, thickness))
        first += len(upper)
    return MeshData(np.vstack(rows), np.vstack(cells), "triangle")


def split_boundary(mesh: MeshData, electrodes: Floats) -> tuple[Facets, Facets]:
    """Return the surface of any mesh, and the far boundary, beyond which the ground goes on.

    The surface faces upwards, or is a cliff between electrodes. Cavities belong to neither.
    """
    cells, sides = exterior_facets(mesh)
    nodes = facet_nodes(mesh, cells, sides)
    corners = mesh.points[nodes]
    middles, normals = corners.mean(axis=1), facet_normals(corners)
    inside = mesh.points[mesh.cells[cells, : element_of(mesh).vertex_count]].mean(axis=1)
    upward = normals[:, 1] * np.sign(np.sum(normals * (middles - inside), axis=1))
    links = scipy.sparse.coo_array((np.ones(len(nodes)), tuple(nodes.T)), [len(mesh.points)] * 2)
    loop = scipy.sparse.csgraph.connected_components(links, directed=False)[1][nodes[:, 0]]
    between = (electrodes.min(axis=0) < middles) & (middles < electrodes.max(axis=0))
    is_outer, is_ground = loop == loop[middles[:, 1].argmin()], (upward > UPWARD) | between.all(1)
    ground, far = is_outer & is_ground, is_outer & ~is_ground
    return (cells[ground], sides[ground]), (cells[far], sides[far])


def _surface_nodes(electrodes: Floats) -> Floats:
    gaps, reach = np.diff(electrodes), PADDING * np.ptp(electrodes)
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    ends = np.r_[electrodes[0] - reach, electrodes, electrodes[-1] + reach]
    spacings = np.r_[np.inf, nearest, np.inf]
    nodes = [ends[:1]]
    for (left, right), beside in zip(pairwise(ends), pairwise(spacings), strict=True):
        x = left + (right - left) * np.sin(np.linspace(0, np.pi / 2, _SAMPLES)) ** 2
        widths = np.minimum(*map(_width, (x - left, right - x), beside))
        counts = np.r_[0, np.cumsum(2 * np.diff(x) / (widths[1:] + widths[:-1]))]
        steps = np.linspace(0, counts[-1], max(2, round(counts[-1])) + 1)
        nodes.append(np.r_[np.interp(steps[1:-1], counts, x), right])
    return np.concatenate(nodes)


def _width(distance: Floats, spacing: float) -> Floats:
    """Return the width of a cell at this distance from an electrode with this spacing."""
    return WIDTH * spacing + WIDENING * np.maximum(distance - spacing, 0)


def _thicknesses(electrodes: Floats) -> Iterator[float]:
    """Yield each row's thickness: a power of two times the spacing, to give round depths."""
    gaps, length = np.diff(electrodes), np.ptp(electrodes)
    usual = np.median(gaps)
    thickness = TOP_ROW * usual * 2 ** np.round(np.log2(gaps.min() / usual))
    depth = thickness
    yield thickness
    while depth < PADDING * length:
        is_fine = usual <= depth + thickness / 2 and depth < FINE_DEPTH * length
        if round(depth / thickness) >= 2 * (3 if is_fine else 1):
            thickness *= 2
        depth += thickness
        yield thickness


def _kept_nodes(x: Floats, widest: float) -> Indices:
    """Return the nodes of a row that the next row has too. No two neighbours are dropped."""
    kept = [0]
    while (last := kept[-1]) < len(x) - 1:
        merges = last + 2 < len(x) and x[last + 2] - x[last] <= widest
        kept.append(last + 1 + merges)
    return np.array(kept)


def _row_below(upper: Floats, kept: Indices, thickness: float) -> Floats:
    """Return the next row. It sinks where a dropped node in a hollow would come too near."""
    row, merged = upper[kept], np.flatnonzero(np.diff(kept) == 2)
    x, y = upper[kept[merged] + 1].T
    sinking = np.zeros(len(kept) + 1)
    sinking[merged + 1] = np.maximum(np.interp(x, *row.T) - y - thickness / 2, 0)
    row[:, 1] -= thickness + np.maximum(sinking[:-1], sinking[1:])
    return row


def _triangles(upper: Indices, first_lower: int, row: int) -> Indices:
    """Fill a row, given the upper nodes that are kept. Diagonals alternate."""
    triangles = []
    for number, (left, right) in enumerate(pairwise(upper)):
        low = first_lower + number
        if right - left == 2:
            triangles += [
                (left, low, left + 1),
                (left + 1, low, low + 1),
                (left + 1, low + 1, right),
            ]
        elif (number + row) % 2:
            triangles += [(left, low, right), (right, low, low + 1)]
        else:
            triangles += [(left, low, low + 1), (left, low + 1, right)]
    return np.array(triangles)
