"""The panel that shows the mesh, its named boundaries and the sensors."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pde_models.errors import ModelError
from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.topology import match_facets
from resesop.results.drawing.boundaries import draw_polygons, outline, subsample
from resesop.results.drawing.fit import flagged
from resesop.results.drawing.panels import DARK_GREY, GREY, PALETTE, RED, Panels, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.result import Result

_MAX_CELLS = 20_000  # with more, their edges merge into a grey area
_MAX_FACETS = 1500  # of one group in 3D; with more, some are drawn as dots
_MAX_SENSORS = 3000  # with more, a sample is drawn
_MAX_GROUPS = 128  # further boundary groups are not drawn
_SMALL_MARKERS_FROM = 200  # from this many sensors, markers are smaller
_MESH_COLOUR = "#ccd3de"


def draw_mesh_and_sensors(panels: Panels, result: Result, plot_box: PlotBox) -> None:
    mesh = result.mesh
    sensors = list(_sensors(result, plot_box))
    title = "Mesh and sensors" if sensors else "Mesh"
    groups = _groups(mesh)
    if mesh.dimension == 2:
        axes = plot_box.panel_2d(panels, title, margin=0.1 if len(groups) > len(PALETTE) else 0.03)
        _draw_2d(axes, mesh, plot_box, groups)
    else:
        axes = plot_box.panel_3d(panels, title)
        _draw_3d(axes, mesh, plot_box, groups)
    for points, style in sensors:
        axes.plot(*points.T, linestyle="none", zorder=10, **style)
    # Entries are passed explicitly because Matplotlib hides a label that starts with an underscore.
    handles, labels = axes.get_legend_handles_labels()
    if len(groups) > len(PALETTE):
        _label_groups(axes, mesh, plot_box, groups)
    else:
        handles += [Line2D([], [], color=colour, lw=3) for colour in PALETTE[: len(groups)]]
        labels += [shorten(name, 16) for name in groups]
    if labels:
        axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.1)
        panels.add_space(0.45 + 0.07 * max(map(len, labels)))


def _groups(mesh: MeshData) -> dict[str, Indices]:
    groups = {}
    for name in [*mesh.facet_groups, *mesh.node_groups][:_MAX_GROUPS]:
        with suppress(ModelError):  # A node group need not lie on the boundary.
            groups[name] = boundary_facets(mesh, name)
    return {name: facets for name, facets in groups.items() if len(facets)}


def _sensors(result: Result, plot_box: PlotBox) -> Iterator[tuple[Floats, dict[str, Any]]]:
    readings, names = result.readings, "xyz"[: result.mesh.dimension]
    if result.summary.get("observed") == "field" or "x" not in readings:
        return
    positions = np.column_stack([readings[name] for name in names]) - plot_box.origin
    points = subsample(np.unique(subsample(positions, 100 * _MAX_SENSORS), axis=0), _MAX_SENSORS)
    size = 4 if len(points) < _SMALL_MARKERS_FROM else 2
    yield points, {"marker": "o", "ms": size, "mew": 0, "color": DARK_GREY, "label": "sensor"}
    if (outlier := flagged(readings, "outlier")).any():
        points = subsample(positions[outlier], _MAX_SENSORS)
        yield points, {"marker": "x", "ms": 7, "color": RED, "label": "outlier"}


def _draw_2d(axes: Axes, mesh: MeshData, plot_box: PlotBox, groups: dict[str, Indices]) -> None:
    edges = element_of(mesh).entity_nodes(1)

    def draw(nodes: Indices, **style: Any) -> None:
        axes.plot(*(_polyline(mesh, nodes) - plot_box.origin).T, solid_capstyle="butt", **style)

    def draw_facets(facets: Indices, **style: Any) -> None:
        if mesh.degree > 1:
            cells, local, _ = match_facets(mesh, facets)
            facets = mesh.cells[cells[:, None], edges[local]]
        draw(facets, **style)

    if len(mesh.cells) <= _MAX_CELLS:
        draw(mesh.cells[:, edges].reshape(-1, edges.shape[1]), color=_MESH_COLOUR, linewidth=0.3)
    draw_facets(outline(mesh), color=GREY, linewidth=0.8)
    # The largest come first, so that a group within another stays visible.
    coloured = zip(groups.values(), _colours(len(groups)), strict=False)
    for facets, colour in sorted(coloured, key=lambda pair: -len(pair[0])):
        draw_facets(facets, color=colour, linewidth=3)


def _draw_3d(axes: Any, mesh: MeshData, plot_box: PlotBox, groups: dict[str, Indices]) -> None:
    def draw(facets: Indices, colour: str, alpha: float) -> None:
        corners = mesh.points[subsample(facets, _MAX_FACETS)] - plot_box.origin
        if len(facets) > _MAX_FACETS:
            axes.plot(*corners.mean(axis=1).T, ".", color=colour, markersize=1.5, alpha=0.5)
        else:
            draw_polygons(axes, corners, facecolors=colour, edgecolors="w", alpha=alpha, lw=0.2)

    whole = outline(mesh)
    if sum(map(len, groups.values())) < len(whole):
        draw(whole, GREY, 0.12)
    for facets, colour in zip(groups.values(), _colours(len(groups)), strict=False):
        draw(facets, colour, 0.3)


def _label_groups(axes: Any, mesh: MeshData, plot_box: PlotBox, groups: dict[str, Indices]) -> None:
    """Label each group beside its facets. A shared stem is dropped: 'electrode12' becomes '12'."""
    stems = {name.rstrip("0123456789") for name in groups}
    skip = len(stems.pop()) if len(stems) == 1 else 0
    centre = plot_box.limits.mean(axis=1)
    for name, facets in groups.items():
        positions = mesh.points[facets].mean(axis=1) - plot_box.origin
        middle = positions[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()]
        label = shorten(name[skip:] or name, 10)
        axes.text(*(centre + 1.11 * (middle - centre)), label, ha="center", va="center", size=7)


def _colours(count: int) -> Iterator[str]:
    return cycle(PALETTE if count <= len(PALETTE) else PALETTE[:2])


def _polyline(mesh: MeshData, edges: Indices) -> Floats:
    """Trace straight or curved edges as one line, with a row of NaN after each edge."""
    along = np.linspace(0, 1, 2 if mesh.degree == 1 else 7)[:, None]
    traced = element_of(mesh).entity_element(1).basis(along) @ mesh.points[edges]
    return np.pad(traced, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
