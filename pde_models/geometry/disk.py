"""A disk whose mesh resolves the electrodes on its boundary."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from pde_models.errors import ModelError
from pde_models.geometry.memory import require_memory
from pde_models.geometry.mesh_data import Floats, Indices, MeshData

type _SizeFunction = Callable[[Floats], Floats]  # the edge length wanted at each point

_TWO_PI = 2 * math.pi
_SIZE_GROWTH = 0.3  # increase of the edge length per unit of distance from a short arc
_SHORTEST_ARC = 1e-4  # radians; the triangulation cannot resolve much less
_OVERLAP_TOLERANCE = 1e-9  # radians by which electrodes may overlap through rounding
_RING_NODE_SIZE = 0.9  # a ring's node is kept where the wanted size exceeds this × ring spacing
_ARC_SAMPLES = 801  # points at which the wanted size is integrated along each arc
_ROUND_DOWN = 0.2  # an arc's facet count is rounded up only if its fraction exceeds this
_MAX_CIRCUMRADIUS = 0.8  # relative to the wanted size; larger triangles are refined
_BOUNDARY_CLEARANCE = 0.4  # least distance of a new node from the circle, relative to that size
_SMOOTHING_ROUNDS = 3  # each begins with a new triangulation
_SMOOTHING_SWEEPS = 2  # per round


def disk(
    cells: int, radius: float = 1.0, electrodes: Sequence[tuple[float, float]] = ()
) -> MeshData:
    """Mesh a disk around the origin with about `cells` triangles across its diameter.

    Each electrode is (centre angle, angular width) in radians. Its ends are nodes, and its two or
    more facets form the group `electrode1`, `electrode2`, ...
    """
    if cells < 1 or not 0 < radius < math.inf:
        raise ModelError(
            f"A disk needs a positive cell count and radius, not {cells} and {radius}."
        )
    rings = max((int(cells) + 1) // 2, 1)
    require_memory(6 * rings**2, "triangle", f"a disk {cells} cells across")
    groups = {}
    if len(electrodes):
        spacing = 1 / max(rings, 2)
        boundary, electrode_of, size = _boundary_nodes(*_arcs(electrodes), spacing)
        inner = _ring_nodes(rings, rings - 1)
        inner = inner[size(inner) > _RING_NODE_SIZE * spacing]
        points = _refine_and_smooth(np.vstack([boundary, inner]), len(boundary), size)
        facets = np.column_stack([np.arange(len(boundary)), np.roll(np.arange(len(boundary)), -1)])
        groups = {f"electrode{k + 1}": facets[electrode_of == k] for k in range(len(electrodes))}
    else:
        points = _ring_nodes(rings, rings)
    return MeshData(radius * points, _triangulate(points), "triangle", facet_groups=groups)


def _on_circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _ring_nodes(rings: int, last: int) -> Floats:
    """Return the centre and 6k points on the circles of radius k / rings, up to k = last."""
    circles = [
        k / rings * _on_circle(np.arange(6 * k) * _TWO_PI / (6 * k)) for k in range(1, last + 1)
    ]
    return np.vstack([np.zeros((1, 2)), *circles])


def _triangulate(points: Floats) -> Indices:
    return scipy.spatial.Delaunay(points).simplices.astype(np.int64)


def _arcs(electrodes: Sequence[tuple[float, float]]) -> tuple[Floats, Indices]:
    """Cut the circle into arcs. Return their end angles and their electrodes, -1 for a gap."""
    centres, widths = np.array(electrodes, dtype=float).T
    for number, (centre, width) in enumerate(electrodes, start=1):
        if not (math.isfinite(centre) and _SHORTEST_ARC <= width <= _TWO_PI):
            raise ModelError(
                f"Electrode {number} has the angle {centre:g} and the width {width:g} in radians. "
                f"Give it a finite angle and a width between {_SHORTEST_ARC:g} and 2π."
            )
    starts = (centres - widths / 2) % _TWO_PI
    order = np.argsort(starts)
    gaps = np.diff(starts[order], append=starts.min() + _TWO_PI) - widths[order]
    ends, electrode_of = [], []
    for this, following, gap in zip(order, np.roll(order, -1), gaps, strict=True):
        if gap < -_OVERLAP_TOLERANCE:
            raise ModelError(
                f"Electrodes {this + 1} and {following + 1} overlap by {math.degrees(-gap):.3g}°. "
                "Make them narrower or move them apart."
            )
        ends.append(starts[this])
        electrode_of.append(this)
        if gap > _SHORTEST_ARC / 2:  # otherwise the two electrodes share a node
            ends.append(starts[this] + widths[this])
            electrode_of.append(-1)
    return np.array([*ends, ends[0] + _TWO_PI]), np.array(electrode_of)


def _boundary_nodes(
    ends: Floats, electrode_of: Indices, spacing: float
) -> tuple[Floats, Indices, _SizeFunction]:
    """Return the boundary nodes, the electrode of the facet after each, and the size function."""
    min_facets = np.where(electrode_of < 0, 1, 2)
    lengths = np.diff(ends)
    midpoints = _on_circle(ends[:-1] + lengths / 2)
    short = lengths / min_facets < spacing

    def size(points: Floats) -> Floats:
        wanted = np.full(len(points), spacing)
        for midpoint, length, count in zip(
            midpoints[short], lengths[short], min_facets[short], strict=True
        ):
            distance = (np.linalg.norm(points - midpoint, axis=1) - length / 2).clip(0)
            wanted = np.minimum(wanted, length / count + _SIZE_GROWTH * distance)
        return wanted

    # The samples cluster at an arc's ends, where the size may be tiny.
    fractions = (1 - np.cos(np.linspace(0, np.pi, _ARC_SAMPLES))) / 2
    samples = ends[:-1, None] + lengths[:, None] * fractions
    sizes = size(_on_circle((samples[:, 1:] + samples[:, :-1]).ravel() / 2)).reshape(
        len(electrode_of), -1
    )
    angles = []
    for arc, wanted, count in zip(samples, sizes, min_facets, strict=True):
        facets_so_far = np.append(0, np.cumsum(np.diff(arc) / wanted))
        count = max(count, math.ceil(facets_so_far[-1] - _ROUND_DOWN))
        angles.append(np.interp(np.arange(count) / count * facets_so_far[-1], facets_so_far, arc))
    facet_electrodes = np.repeat(electrode_of, [len(a) for a in angles])
    return _on_circle(np.concatenate(angles)), facet_electrodes, size


def _refine_and_smooth(points: Floats, boundary_count: int, size: _SizeFunction) -> Floats:
    """Add the circumcentres of triangles that are too large, then smooth the interior nodes."""
    while True:
        corners = points[_triangulate(points)]
        edges = corners[:, 1:] - corners[:, :1]
        offsets = np.linalg.solve(2 * edges, (edges**2).sum(axis=2, keepdims=True))[..., 0]
        centres, radii = corners[:, 0] + offsets, np.linalg.norm(offsets, axis=1)
        wanted = size(centres)
        interior = np.linalg.norm(centres, axis=1) < 1 - _BOUNDARY_CLEARANCE * wanted
        large = (radii > _MAX_CIRCUMRADIUS * wanted) & interior
        if not large.any():
            break
        points = np.vstack([points, _separated_centres(centres[large], radii[large])])
    for _ in range(_SMOOTHING_ROUNDS):
        triangles = _triangulate(points)
        for _ in range(_SMOOTHING_SWEEPS):
            sums = np.zeros_like(points)
            np.add.at(sums, triangles, points[triangles].mean(axis=1, keepdims=True))
            smoothed = sums / np.bincount(triangles.ravel())[:, None]
            points[boundary_count:] = smoothed[boundary_count:]
    return points


def _separated_centres(centres: Floats, radii: Floats) -> Floats:
    """Choose centres, largest circle first, of which none lies in the circle of an earlier one."""
    tree, free, chosen = scipy.spatial.KDTree(centres), np.ones(len(centres), dtype=bool), []
    for index in np.argsort(-radii, kind="stable"):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(centres[index], radii[index])] = False
    return centres[chosen]
