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
from resesop.results.drawing.markers import draw_names, draw_sensors, draw_sources
from resesop.results.drawing.panels import DARK_GREY, GREY, PALETTE, Panels, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings

_MAX_CELLS = 20_000  # with more, their edges merge into a grey area
_MAX_FACETS = 1500  # of one group in 3D; with more, some are drawn as dots
_MAX_GROUPS = 128  # further boundary groups are not drawn
_MESH_COLOUR = "#ccd3de"


def draw_mesh_and_sensors(
    panels: Panels, mesh: MeshData, readings: Readings, whole: PlotBox, zoomed: PlotBox | None
) -> None:
    """Draw the whole mesh. If there is a zoomed box, the sensors are in a second panel of it."""
    groups = _groups(mesh)
    title = "Mesh and sensors" if len(readings.at_sensors) and not zoomed else "Mesh"
    margin = 0.1 if len(groups) > len(PALETTE) else 0.03
    axes = _draw_mesh(panels, title, mesh, whole, groups, margin)
    if zoomed and mesh.dimension == 2:
        whole.frame(axes, zoomed, DARK_GREY)
    else:
        draw_sensors(axes, readings, whole)
        draw_sources(axes, readings, whole)
        draw_names(axes, readings, whole)
    # Entries are passed explicitly because Matplotlib hides a label that starts with an underscore.
    handles, labels = axes.get_legend_handles_labels()
    if len(groups) > len(PALETTE):
        _label_groups(axes, mesh, whole, groups)
    else:
        handles += [Line2D([], [], color=colour, lw=3) for colour in PALETTE[: len(groups)]]
        labels += [shorten(name, 16) for name in groups]
    panels.legend(axes, handles, labels)
    if zoomed:
        axes = _draw_mesh(panels, "Mesh and sensors, zoomed", mesh, zoomed, {}, 0)
        draw_sensors(axes, readings, zoomed)
        draw_sources(axes, readings, zoomed)
        draw_names(axes, readings, zoomed)
        panels.legend(axes, *axes.get_legend_handles_labels())


def draw_outline(axes: Axes, mesh: MeshData, plot_box: PlotBox) -> None:
    """Draw the boundary of a 2D mesh."""
    _draw_facets(axes, mesh, plot_box, outline(mesh), color=GREY, linewidth=0.8)


def _draw_mesh(
    panels: Panels,
    title: str,
    mesh: MeshData,
    plot_box: PlotBox,
    groups: dict[str, Indices],
    margin: float,
) -> Axes:
    if mesh.dimension == 1:
        axes = plot_box.panel_1d(panels, title, margin)
        _draw_1d(axes, mesh, plot_box, groups)
    elif mesh.dimension == 2:
        axes = plot_box.panel_2d(panels, title, margin=margin)
        _draw_2d(axes, mesh, plot_box, groups)
    else:
        axes = plot_box.panel_3d(panels, title)
        if not plot_box.is_part:  # Matplotlib does not clip in 3D.
            _draw_3d(axes, mesh, plot_box, groups)
    return axes


def _groups(mesh: MeshData) -> dict[str, Indices]:
    groups = {}
    for name in [*mesh.facet_groups, *mesh.node_groups][:_MAX_GROUPS]:
        with suppress(ModelError):  # A node group need not lie on the boundary.
            groups[name] = boundary_facets(mesh, name)
    return {name: facets for name, facets in groups.items() if len(facets)}


def _draw_1d(axes: Axes, mesh: MeshData, plot_box: PlotBox, groups: dict[str, Indices]) -> None:
    points = plot_box.drawn(mesh.points)
    axes.plot(*subsample(points, _MAX_CELLS).T, "|", color=_MESH_COLOUR, markersize=10)
    starts, ends = points[mesh.cells[:, :2], 0].T
    axes.hlines(np.zeros(len(starts)), starts, ends, GREY, linewidth=0.8)
    for facets, colour in zip(groups.values(), _colours(len(groups)), strict=False):
        axes.plot(*points[facets.ravel()].T, "|", color=colour, markersize=18, mew=3)


def _draw_2d(axes: Axes, mesh: MeshData, plot_box: PlotBox, groups: dict[str, Indices]) -> None:
    cells = mesh.cells[plot_box.reaches(mesh, "cell")] if plot_box.is_part else mesh.cells
    if len(cells) <= _MAX_CELLS:
        edges = element_of(mesh).entity_nodes(1)
        nodes = cells[:, edges].reshape(-1, edges.shape[1])
        _draw_edges(axes, mesh, plot_box, nodes, color=_MESH_COLOUR, linewidth=0.3)
    draw_outline(axes, mesh, plot_box)
    # The largest come first, so that a group within another stays visible.
    coloured = zip(groups.values(), _colours(len(groups)), strict=False)
    for facets, colour in sorted(coloured, key=lambda pair: -len(pair[0])):
        _draw_facets(axes, mesh, plot_box, facets, color=colour, linewidth=3)


def _draw_facets(axes: Axes, mesh: MeshData, box: PlotBox, facets: Indices, **style: Any) -> None:
    if mesh.degree > 1:
        cells, local, _ = match_facets(mesh, facets)
        facets = mesh.cells[cells[:, None], element_of(mesh).entity_nodes(1)[local]]
    _draw_edges(axes, mesh, box, facets, **style)


def _draw_edges(axes: Axes, mesh: MeshData, box: PlotBox, nodes: Indices, **style: Any) -> None:
    axes.plot(*(_polyline(mesh, nodes) - box.origin).T, solid_capstyle="butt", **style)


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
    centre = plot_box.drawn(plot_box.box.mean(axis=1)[None])[0]
    for name, facets in groups.items():
        positions = plot_box.drawn(mesh.points[facets].mean(axis=1))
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
