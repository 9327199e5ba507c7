"""A disk whose mesh resolves the electrodes on its rim."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import Delaunay, KDTree

from pde_models.errors import ModelError
from pde_models.geometry.limits import require_memory
from pde_models.geometry.mesh_data import Floats, Indices, MeshData

type _Size = Callable[[Floats], Floats]  # the edge length wanted at each point

_TURN = 2 * math.pi
_GROWTH = 0.3  # of the edge length with the distance from a short arc
_SHORTEST_ARC = 1e-4  # radians; the triangulation cannot resolve much less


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
        rim, owners, size = _rim(*_arcs(electrodes), spacing)
        inner = _rings(rings, rings - 1)
        points = _fill(np.vstack([rim, inner[size(inner) > 0.9 * spacing]]), len(rim), size)
        facets = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
        groups = {f"electrode{k + 1}": facets[owners == k] for k in range(len(electrodes))}
    else:
        points = _rings(rings, rings)
    return MeshData(radius * points, _triangulate(points), "triangle", facet_groups=groups)


def _on_circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _rings(rings: int, last: int) -> Floats:
    """Return the centre and 6k points on the circles of radius k / rings, up to k = last."""
    circles = [
        k / rings * _on_circle(np.arange(6 * k) * _TURN / (6 * k)) for k in range(1, last + 1)
    ]
    return np.vstack([np.zeros((1, 2)), *circles])


def _triangulate(points: Floats) -> Indices:
    return Delaunay(points).simplices.astype(np.int64)


def _arcs(electrodes: Sequence[tuple[float, float]]) -> tuple[Floats, Indices]:
    """Cut the rim into arcs. Return their limits, and each one's electrode or -1 for a gap."""
    centres, widths = np.array(electrodes, dtype=float).T
    for number, (centre, width) in enumerate(electrodes, start=1):
        if not (math.isfinite(centre) and _SHORTEST_ARC <= width <= _TURN):
            raise ModelError(
                f"Electrode {number} has the angle {centre:g} and the width {width:g} in radians. "
                f"Give it a finite angle and a width between {_SHORTEST_ARC:g} and 2π."
            )
    starts = (centres - widths / 2) % _TURN
    order = np.argsort(starts)
    gaps = np.diff(starts[order], append=starts.min() + _TURN) - widths[order]
    limits, owners = [], []
    for this, following, gap in zip(order, np.roll(order, -1), gaps, strict=True):
        if gap < -1e-9:
            raise ModelError(
                f"Electrodes {this + 1} and {following + 1} overlap by {math.degrees(-gap):.3g}°. "
                "Make them narrower or move them apart."
            )
        limits.append(starts[this])
        owners.append(this)
        if gap > _SHORTEST_ARC / 2:  # or else the two share a node
            limits.append(starts[this] + widths[this])
            owners.append(-1)
    return np.array([*limits, limits[0] + _TURN]), np.array(owners)


def _rim(limits: Floats, owners: Indices, spacing: float) -> tuple[Floats, Indices, _Size]:
    """Return the rim's nodes, the electrode of the facet after each, and the sizes they ask for."""
    least = np.where(owners < 0, 1, 2)
    lengths = np.diff(limits)
    middles = _on_circle(limits[:-1] + lengths / 2)
    short = lengths / least < spacing

    def size(points: Floats) -> Floats:
        wanted = np.full(len(points), spacing)
        for middle, length, count in zip(middles[short], lengths[short], least[short], strict=True):
            distance = (np.linalg.norm(points - middle, axis=1) - length / 2).clip(0)
            wanted = np.minimum(wanted, length / count + _GROWTH * distance)
        return wanted

    # Samples that crowd towards an arc's ends, where the size may be tiny.
    fractions = (1 - np.cos(np.linspace(0, np.pi, 801))) / 2
    samples = limits[:-1, None] + lengths[:, None] * fractions
    sizes = size(_on_circle((samples[:, 1:] + samples[:, :-1]).ravel() / 2)).reshape(
        len(owners), -1
    )
    angles = []
    for arc, wanted, count in zip(samples, sizes, least, strict=True):
        facets_so_far = np.append(0, np.cumsum(np.diff(arc) / wanted))
        count = max(count, math.ceil(facets_so_far[-1] - 0.2))
        angles.append(np.interp(np.arange(count) / count * facets_so_far[-1], facets_so_far, arc))
    return _on_circle(np.concatenate(angles)), np.repeat(owners, [len(a) for a in angles]), size


def _fill(points: Floats, rim: int, size: _Size) -> Floats:
    """Add the circumcentres of triangles that are too large, then even out all but the rim."""
    while True:
        corners = points[_triangulate(points)]
        edges = corners[:, 1:] - corners[:, :1]
        offsets = np.linalg.solve(2 * edges, (edges**2).sum(axis=2, keepdims=True))[..., 0]
        centres, radii = corners[:, 0] + offsets, np.linalg.norm(offsets, axis=1)
        wanted = size(centres)
        large = (radii > 0.8 * wanted) & (np.linalg.norm(centres, axis=1) < 1 - 0.4 * wanted)
        if not large.any():
            break
        points = np.vstack([points, _spread(centres[large], radii[large])])
    for _ in range(3):
        triangles = _triangulate(points)
        for _ in range(2):
            sums = np.zeros_like(points)
            np.add.at(sums, triangles, points[triangles].mean(axis=1, keepdims=True))
            points[rim:] = (sums / np.bincount(triangles.ravel())[:, None])[rim:]
    return points


def _spread(centres: Floats, radii: Floats) -> Floats:
    """Choose centres, largest circle first, of which none lies in the circle of an earlier one."""
    tree, free, chosen = KDTree(centres), np.ones(len(centres), dtype=bool), []
    for index in np.argsort(-radii, kind="stable"):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(centres[index], radii[index])] = False
    return centres[chosen]
