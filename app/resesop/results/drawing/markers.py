"""The marks of sensors and point sources on a panel in spatial coordinates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pde_models.geometry.mesh_data import Floats
from resesop.results.drawing.boundaries import subsample
from resesop.results.drawing.panels import DARK_GREY, RED, shorten
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.readings import Readings

_MAX_SENSORS = 8000  # with more, a sample is drawn
_MAX_SEARCHED = 300_000  # readings among which distinct places are sought
_MARKER_SIZES = (100, 400, 3000), (4, 2, 1.3)  # numbers of sensors, and points across
_MAX_OVER_FIELD = 200  # more sensors would hide the field
_MAX_NAMES = 16  # with more named sensors, none is labelled
_SOURCE_COLOUR = "#e6399b"  # in none of the colour scales of values or misfits


def draw_sensors(axes: Axes, readings: Readings, plot_box: PlotBox) -> None:
    """Mark the sensors, and among them those with outliers."""
    rows = readings.at_sensors
    places = _distinct_places(readings)
    size = np.interp(len(places), *_MARKER_SIZES)
    _mark(axes, places, plot_box, "sensor", marker="o", ms=size, mew=0, color=DARK_GREY)
    places = readings.places(subsample(rows[readings.flagged("outlier")[rows]], _MAX_SENSORS))
    _mark(axes, places, plot_box, "outlier", marker="x", ms=7, color=RED)


def draw_over_field(
    axes: Axes, readings: Readings, plot_box: PlotBox, *, names: bool = True
) -> None:
    """Mark the point sources and a few sensors so that they show on any colour."""
    if len(places := _distinct_places(readings)) <= _MAX_OVER_FIELD:
        _mark(axes, places, plot_box, "sensor", marker="o", ms=4, mew=0.7, mfc="w", mec=DARK_GREY)
    draw_sources(axes, readings, plot_box)
    if names:
        draw_names(axes, readings, plot_box)


def draw_sources(axes: Axes, readings: Readings, plot_box: PlotBox, size: float = 10) -> None:
    """Ring the point sources, so that a sensor in the same well stays visible."""
    style = {"marker": "o", "ms": size, "mew": 1.5, "mfc": "none", "mec": _SOURCE_COLOUR}
    _mark(axes, readings.sources, plot_box, "point source", **style)


def draw_names(axes: Axes, readings: Readings, plot_box: PlotBox, offset: float = 7) -> None:
    """Label the sensors in 2D, if they have names and are few. `offset` is in points."""
    if "sensor" not in readings.columns or len(plot_box.origin) != 2:
        return
    sensors = readings.grouped(("x", "y"), readings.at_sensors)
    for _, rows in sensors if len(sensors) <= _MAX_NAMES else []:
        place = readings.places(rows[:1])[0] - plot_box.origin
        side = 1 if place[0] < plot_box.limits[0] @ [0.2, 0.8] else -1  # away from the right edge
        axes.annotate(
            shorten(str(readings.columns["sensor"][rows[0]]), 12),
            tuple(place),
            (side * offset, 0.7 * offset),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            size=8,
            zorder=11,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8},
        )


def _distinct_places(readings: Readings) -> Floats:
    places = readings.places(subsample(readings.at_sensors, _MAX_SEARCHED))
    return subsample(np.unique(places, axis=0), _MAX_SENSORS)


def _mark(axes: Axes, places: Floats, plot_box: PlotBox, label: str, **style: Any) -> None:
    if len(places):
        axes.plot(*plot_box.drawn(places).T, linestyle="none", zorder=10, label=label, **style)
