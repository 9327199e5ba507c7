"""The misfit at each sensor's place."""

from typing import Any

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.results.drawing.fit import MAX_MARKERS
from resesop.results.drawing.markers import draw_names, draw_sources
from resesop.results.drawing.mesh_and_sensors import draw_outline
from resesop.results.drawing.panels import BLUE, DARK_GREY, GREY, Panels
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings, titled
from resesop.results.drawing.scales import ColourScale, misfit_scale
from resesop.results.drawing.ticks import set_ticks

_MAX_MAPS = 6
_FINEST_BINS = 2**16  # along the box's longest side; sensors in one bin share a marker
_LARGEST_MARKER = 13.0  # points across
_SMALLEST_MARKER = 2.0
_OUTLINED_UP_TO = 400  # markers; they then keep apart, and more are drawn as a closed surface
_BACKGROUND = "#dfe3ea"  # on which a marker of no misfit, which is white, can be seen


def draw_misfit_maps(panels: Panels, mesh: MeshData, readings: Readings) -> None:
    """Draw a map for each quantity and component, framed on the sensors and point sources."""
    rows = readings.at_sensors[np.isfinite(readings.misfit[readings.at_sensors])]
    groups = readings.grouped(("quantity", "component"), rows)
    if not groups:
        return
    plot_box = PlotBox.around(mesh, readings.sensors_and_sources)
    merged = False
    if len(groups) > 1:
        panels.new_row()
    for key, rows in groups[:_MAX_MAPS]:
        panels.wrap()
        places, misfits = by_place(readings.places(rows), readings.misfit[rows], plot_box)
        merged |= len(places) < len(rows)
        kept = rows[~readings.flagged("outlier")[rows]]
        usual = misfits
        if 0 < len(kept) < len(rows):
            usual = by_place(readings.places(kept), readings.misfit[kept], plot_box)[1]
        scale = misfit_scale(readings.misfit_label, misfits, usual, readings.has_sigma)
        title = titled("Misfit by place", key)
        if mesh.dimension == 1:
            _draw_along_x(panels, title, plot_box, places, misfits, scale)
        else:
            _draw_map(panels, title, mesh, plot_box, readings, places, misfits, scale)
    if merged:
        panels.note(
            "Where a place has several readings, its misfit is their root mean square, with the "
            "sign of their mean."
        )
    if len(groups) > _MAX_MAPS:
        panels.note(f"{len(groups) - _MAX_MAPS} more maps of the misfit are left out.")


def by_place(places: Floats, misfits: Floats, plot_box: PlotBox) -> tuple[Floats, Floats]:
    """Merge readings into at most MAX_MARKERS places. Misfits of both signs do not cancel."""
    unit = (places - places.min(axis=0)) / plot_box.extent.max()
    bins = _FINEST_BINS
    while len(counts := np.bincount(label := _bin_numbers(unit, bins))) > MAX_MARKERS:
        bins = min(int(0.8 * bins), round(2 * MAX_MARKERS ** (1 / unit.shape[1])))

    def mean(values: Floats) -> Floats:
        return np.bincount(label, values) / counts

    merged = np.copysign(np.sqrt(mean(misfits**2)), mean(misfits))
    return np.column_stack([mean(axis) for axis in places.T]), merged


def _bin_numbers(unit: Floats, bins: int) -> Indices:
    flat = (unit * bins).astype(np.int64) @ (bins + 1) ** np.arange(unit.shape[1])
    return np.unique(flat, return_inverse=True)[1]


def _draw_along_x(
    panels: Panels, title: str, box: PlotBox, places: Floats, misfits: Floats, scale: ColourScale
) -> None:
    axes = panels.panel(title)
    size = 5 if len(places) <= _OUTLINED_UP_TO else 2
    axes.axhline(0, color=GREY, linewidth=0.7)
    axes.plot(places[:, 0] - box.origin[0], misfits, "o", color=BLUE, ms=size, mew=0)
    limit = 1.08 * max(scale.high, np.abs(misfits[np.isfinite(misfits)]).max(initial=0))
    axes.set(xlabel=box.label(0), ylabel=scale.label, ylim=(-limit, limit))
    set_ticks(axes.xaxis, axes.yaxis)
    axes.grid()
    panels.add_space(0.25)


def _draw_map(
    panels: Panels,
    title: str,
    mesh: MeshData,
    plot_box: PlotBox,
    readings: Readings,
    places: Floats,
    misfits: Floats,
    scale: ColourScale,
) -> None:
    few = len(places) <= _OUTLINED_UP_TO
    style: dict[str, Any] = {"edgecolors": DARK_GREY, "linewidths": 0.5 * few, "zorder": 5}
    size = _spacing(places) * 72 * float(max(plot_box.size()) / plot_box.extent[:2].max())
    if mesh.dimension == 2:
        axes = plot_box.panel_2d(panels, title, margin=0.03)
        axes.set_facecolor("white" if few else _BACKGROUND)
        draw_outline(axes, mesh, plot_box)
        size *= 0.8 if few else 1.35
    else:
        axes = plot_box.panel_3d(panels, title)
        style["depthshade"] = False
        size *= 0.3
    size = float(np.clip(size, _SMALLEST_MARKER * (1 + few), _LARGEST_MARKER))
    style |= {"c": scale.colours().to_rgba(misfits), "s": size**2}
    axes.scatter(*(places - plot_box.origin).T, **style)
    draw_sources(axes, readings, plot_box, size=size + 6)
    draw_names(axes, readings, plot_box, offset=size / 2 + 4)
    panels.colour_bar(scale.colours(), scale.label, scale.extend)
    panels.add_space(0.15)


def _spacing(places: Floats) -> float:
    """Return the usual distance from a place to its second neighbour, which may be infinite."""
    return float(np.median(scipy.spatial.KDTree(places).query(places, k=3)[0][:, 2]))
