"""Fields on a boundary: a curve along it in 2D, coloured facets in 3D."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import NDArray

from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.results.drawing.frame import Frame
from resesop.results.drawing.panels import BLUE, INK, MUTED, PANEL, Sheet, number, set_ticks, short
from resesop.results.drawing.scales import Scale
from resesop.results.result import RecoveredField

_MOST_FACETS = 10_000


class CurveView:
    """Values against the distance along the boundary, whose pieces are laid end to end."""

    def __init__(self, mesh: MeshData, frame: Frame, field: RecoveredField) -> None:
        self._frame, self._field = frame, field
        self._points = mesh.points - frame.origin
        self._outline = outline(mesh)
        self._edges = self._outline[field.sought()[self._outline].all(axis=1)]
        self.pieces: list[tuple[Indices, Floats]] = []
        start = 0.0
        for nodes in _chains(self._edges, mesh.points):
            steps = np.linalg.norm(np.diff(mesh.points[nodes], axis=0), axis=1)
            distance = start + np.concatenate([[0], np.cumsum(steps)])
            self.pieces.append((nodes, distance))
            start = distance[-1]

    def draw(self, sheet: Sheet, title: str, values: Floats, scale: Scale) -> None:
        """Draw the values in colour where they are."""
        axes = self._frame.flat_panel(sheet, title, margin=0.04)
        axes.add_collection(LineCollection(list(self._points[self._outline]), color=MUTED, lw=0.7))
        means = np.maximum(values[self._edges].mean(axis=1), scale.low)
        segments = list(self._points[self._edges])
        axes.add_collection(LineCollection(segments, color=MUTED, lw=7, capstyle="round"))
        colours = scale.colours().to_rgba(means)
        axes.add_collection(LineCollection(segments, color=colours, lw=6, capstyle="round"))
        for nodes, distance in self.pieces[:8]:
            axes.plot(*self._points[nodes[0]], "o", color="white", markeredgecolor=INK)
            label = f"s = {number(distance[0])}"
            place = tuple(self._points[nodes[0]])
            axes.annotate(label, place, (6, -14), textcoords="offset points", fontsize=8)

    def compare(self, sheet: Sheet, title: str) -> None:
        """Draw the reconstruction, the truth and the initial value as curves."""
        field = self._field
        axes = sheet.panel(title, height=max(self._frame.size()[1], 0.7 * PANEL))
        self._curve(axes, field.initial, "initial", ":", MUTED)
        if field.truth is not None:
            self._curve(axes, field.truth, "truth", "--", INK)
        self._curve(axes, field.values, "reconstruction", "-", BLUE)
        axes.set(xlabel="distance s along the boundary", ylabel=short(field.name))
        axes.set_yscale("log" if field.logarithmic else "linear")
        set_ticks(axes.xaxis, axes.yaxis)
        axes.grid()
        axes.legend()

    def _curve(self, axes: Axes, values: Floats, label: str, style: str, colour: str) -> None:
        for index, (nodes, distance) in enumerate(self.pieces):
            axes.plot(distance, values[nodes], style, color=colour, label=None if index else label)


class SurfaceView:
    def __init__(self, mesh: MeshData, frame: Frame, field: RecoveredField) -> None:
        self._mesh, self._frame = mesh, frame
        facets = outline(mesh)
        self._facets = facets[field.sought()[facets].all(axis=1)]

    def draw(self, sheet: Sheet, title: str, values: Floats, scale: Scale) -> None:
        axes = self._frame.solid_panel(sheet, title)
        facets = thin(self._facets, _MOST_FACETS)
        corners = self._mesh.points[facets] - self._frame.origin
        colours = scale.colours().to_rgba(np.maximum(values[facets].mean(axis=1), scale.low))
        if len(facets) < len(self._facets):
            axes.scatter(*corners.mean(axis=1).T, c=colours, s=6, linewidths=0, depthshade=False)
        else:
            draw_polygons(axes, corners, facecolors=colours, edgecolors=colours, linewidths=0.3)


def draw_polygons(axes: Axes3D, corners: Floats, **style: Any) -> None:
    """Draw facets in 3D. Basix numbers a quadrilateral's corners in a Z."""
    around = [0, 1, 3, 2] if corners.shape[1] == 4 else [0, 1, 2]
    axes.add_collection3d(Poly3DCollection(corners[:, around], **style), autolim=False)


def outline(mesh: MeshData) -> Indices:
    """Return the whole boundary, even if a group is called 'boundary'."""
    bare = replace(mesh, facet_groups={}, node_groups={}, boundary_numbers={})
    return boundary_facets(bare, "boundary")


def thin(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """Return at most `most` rows, drawn at random: a stride could fall in step with the data."""
    if len(rows) <= most:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), most, replace=False))]


def _chains(edges: Indices, points: Floats) -> list[Indices]:
    """Join edges into lines of nodes, each from its leftmost end. A loop ends where it began."""
    links = defaultdict(set)
    for first, second in edges.tolist():
        links[first].add(second)
        links[second].add(first)
    chains = []
    for start in sorted(links, key=lambda node: (len(links[node]) % 2 == 0, *points[node])):
        while links[start]:
            chain = [start]
            while links[node := chain[-1]]:
                following = min(links[node], key=lambda other: points[other, 1])
                links[node].remove(following)
                links[following].remove(node)
                chain.append(following)
            chains.append(np.array(chain))
    return chains
