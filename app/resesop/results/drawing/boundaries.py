"""Fields on a boundary: a curve along it in 2D, coloured facets in 3D."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.topology import exterior_facets, facet_nodes
from resesop.results.drawing.curves import Curves, Piece
from resesop.results.drawing.panels import DARK_GREY, GREY, PANEL_SIZE, Panels
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.scales import ColourScale
from resesop.results.drawing.ticks import format_number
from resesop.results.result import RecoveredField

_MAX_FACETS = 10_000  # with more, a sample of them is drawn as dots
_MAX_LABELLED_PIECES = 8  # pieces of a boundary whose start is marked with its distance s


class CurveView:
    """Values against the distance along the boundary, whose pieces are laid end to end."""

    def __init__(self, mesh: MeshData, plot_box: PlotBox, field: RecoveredField) -> None:
        self._plot_box, self._field = plot_box, field
        self._points = mesh.points - plot_box.origin
        self._outline = outline(mesh)
        self._edges = self._outline[field.sought()[self._outline].all(axis=1)]
        self.pieces: list[Piece] = []
        start = 0.0
        for nodes in _chains(self._edges, mesh.points):
            steps = np.linalg.norm(np.diff(mesh.points[nodes], axis=0), axis=1)
            distance = start + np.concatenate([[0], np.cumsum(steps)])
            self.pieces.append((nodes, distance))
            start = distance[-1]

    def draw(self, panels: Panels, title: str, values: Floats, scale: ColourScale) -> None:
        """Draw the outline of the mesh, with the field's edges coloured by value."""
        axes = self._plot_box.panel_2d(panels, title, margin=0.04)
        axes.add_collection(LineCollection(list(self._points[self._outline]), color=GREY, lw=0.7))
        means = np.maximum(values[self._edges].mean(axis=1), scale.low)
        segments = list(self._points[self._edges])
        axes.add_collection(LineCollection(segments, color=GREY, lw=7, capstyle="round"))
        colours = scale.colours().to_rgba(means)
        axes.add_collection(LineCollection(segments, color=colours, lw=6, capstyle="round"))
        for nodes, distance in self.pieces[:_MAX_LABELLED_PIECES]:
            axes.plot(*self._points[nodes[0]], "o", color="white", markeredgecolor=DARK_GREY)
            label = f"s = {format_number(distance[0])}"
            position = tuple(self._points[nodes[0]])
            axes.annotate(label, position, (6, -14), textcoords="offset points", fontsize=8)

    def draw_curves(self, panels: Panels, title: str) -> None:
        """Draw the reconstruction, the truth and the initial value as curves."""
        curves = Curves(self._field, self.pieces, "distance s along the boundary")
        curves.draw_all(panels, title, PANEL_SIZE, max(self._plot_box.size()[1], 0.7 * PANEL_SIZE))


class SurfaceView:
    """A field on the boundary of a 3D mesh, as coloured facets."""

    def __init__(self, mesh: MeshData, plot_box: PlotBox, field: RecoveredField) -> None:
        self._mesh, self._plot_box = mesh, plot_box
        facets = outline(mesh)
        self._facets = facets[field.sought()[facets].all(axis=1)]

    def draw(self, panels: Panels, title: str, values: Floats, scale: ColourScale) -> None:
        axes = self._plot_box.panel_3d(panels, title)
        facets = subsample(self._facets, _MAX_FACETS)
        corners = self._mesh.points[facets] - self._plot_box.origin
        colours = scale.colours().to_rgba(np.maximum(values[facets].mean(axis=1), scale.low))
        if len(facets) < len(self._facets):
            axes.scatter(*corners.mean(axis=1).T, c=colours, s=6, linewidths=0, depthshade=False)
        else:
            draw_polygons(axes, corners, facecolors=colours, edgecolors=colours, linewidths=0.3)


def draw_polygons(axes: Axes3D, corners: Floats, **style: Any) -> None:
    """Draw facets in 3D. Basix numbers a quadrilateral's corners row by row, not cyclically."""
    cyclic = [0, 1, 3, 2] if corners.shape[1] == 4 else [0, 1, 2]
    axes.add_collection3d(Poly3DCollection(corners[:, cyclic], **style), autolim=False)


def outline(mesh: MeshData) -> Indices:
    """Return the whole boundary, even if a group is called 'boundary'."""
    return facet_nodes(mesh, *exterior_facets(mesh))


def subsample(rows: NDArray[Any], limit: int) -> NDArray[Any]:
    """Return at most `limit` rows, chosen at random: a fixed stride could alias periodic data."""
    if len(rows) <= limit:
        return rows
    return rows[np.sort(np.random.default_rng(0).choice(len(rows), limit, replace=False))]


def _chains(edges: Indices, points: Floats) -> list[Indices]:
    """Join edges into paths of nodes, each from its leftmost end. A loop ends where it began."""
    neighbours = defaultdict(set)
    for first, second in edges.tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    chains = []
    starts = sorted(neighbours, key=lambda node: (len(neighbours[node]) % 2 == 0, *points[node]))
    for start in starts:
        while neighbours[start]:
            chain = [start]
            while neighbours[node := chain[-1]]:
                following = min(neighbours[node], key=lambda other: points[other, 1])
                neighbours[node].remove(following)
                neighbours[following].remove(node)
                chain.append(following)
            chains.append(np.array(chain))
    return chains
