"""Data and prediction against time, with a colour for each sensor."""

from dataclasses import dataclass
from itertools import zip_longest
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.results.drawing.panels import PALETTE, PANEL_SIZE, RED, Panels, shorten
from resesop.results.drawing.readings import Readings, root_mean_square, split, titled
from resesop.results.drawing.ticks import format_number, set_ticks
from resesop.results.result import Result

_MAX_PANELS = 12
_SERIES_IN_A_PANEL = 4
_PANEL_HEIGHT = 0.75 * PANEL_SIZE
_SMALL_MARKERS_FROM = 100  # from this many readings of a series, markers are smaller
_LOG_AXIS_RATIO = 100  # times span decades if the last is this many times the first
_CROWDED_SHARE = 0.25  # times crowd if half of them lie in this first share of their span
_NAME_DIGITS = range(3, 13)  # of the coordinates that name a sensor

type Style = dict[str, Any]

_STYLES: list[Style] = [
    {"color": colour, "marker": marker} for colour, marker in zip(PALETTE, "os^Dv<>p", strict=True)
]


@dataclass(frozen=True)
class Chart:
    """One panel: the rows of a few sensors in one experiment, quantity and component."""

    key: dict[str, Any]
    series: list[Indices]


class TimeSeries:
    """The series of a result. If they are too many, each chart has those that fit worst."""

    def __init__(self, result: Result, readings: Readings) -> None:
        self._readings, self._section = readings, result.case.get("time", {})
        self._axes = "xyz"[: result.mesh.dimension]
        start = self._section.get("start", 0)
        self._start = 0 if isinstance(start, str) else start  # a timestamp is the model's time 0
        self._count = 0
        self.charts: list[Chart] = []
        if result.summary.get("observed") == "points" and "time" in readings.columns:
            self.charts = self._choose_charts()

    def draw(self, panels: Panels) -> None:
        names = self._names()
        sensors = sorted({name for each in names for name in each})
        in_a_row = 2 if len(self.charts) <= 4 else 3
        hidden = 0
        for index, (chart, labels) in enumerate(zip(self.charts, names, strict=True)):
            if index % in_a_row == 0:
                panels.new_row()
            # While the colours last, a sensor has the same one in all charts.
            shared = len(sensors) <= len(_STYLES) and len(set(labels)) == len(labels)
            numbers = map(sensors.index, labels) if shared else range(len(labels))
            styles = [_STYLES[number] for number in numbers]
            axes = panels.panel(self._title(chart), height=_PANEL_HEIGHT)
            hidden += self._draw_chart(axes, chart, styles)
            handles = [Line2D([], [], lw=1.2, ms=5, mew=0, **style) for style in styles]
            panels.legend(axes, handles, labels, room=max(map(len, sensors)))
        panels.note(self._caption(hidden))

    def _choose_charts(self) -> list[Chart]:
        readings, columns = self._readings, self._readings.columns
        identifying = [columns[name] for name in ("sensor", *self._axes) if name in columns]

        def by_sensor(rows: Indices) -> list[Indices]:
            series = split(rows, [column[rows] for column in identifying])
            return sorted(series, key=lambda each: [column[each[0]] for column in identifying])

        groups = [
            Chart(key, by_sensor(rows))
            for key, rows in readings.grouped(("experiment", "quantity", "component"))
        ]
        if not any(np.ptp(columns["time"][rows]) for each in groups for rows in each.series):
            return []
        self._count = sum(len(each.series) for each in groups)
        if sum(ceil(len(each.series) / _SERIES_IN_A_PANEL) for each in groups) <= _MAX_PANELS:
            return [chart for each in groups for chart in _divided(each)]
        # Misfits of different quantities may not be comparable, so the quantities take turns.
        by_quantity: dict[Any, list[Chart]] = {}
        for each in groups:
            worst = sorted(each.series, key=self._misfit, reverse=True)[:_SERIES_IN_A_PANEL]
            by_quantity.setdefault(each.key.get("quantity"), []).append(Chart(each.key, worst))
        for charts in by_quantity.values():
            charts.sort(key=lambda chart: -self._misfit(chart.series[0]))
        chosen = [chart for turn in zip_longest(*by_quantity.values()) for chart in turn if chart]
        return sorted(chosen[:_MAX_PANELS], key=lambda chart: chart.series[0][0])

    def _misfit(self, rows: Indices) -> float:
        return root_mean_square(self._readings.misfit[rows])

    def _draw_chart(self, axes: Axes, chart: Chart, styles: list[Style]) -> int:
        """Draw it, and return the number of readings that a logarithmic axis cannot show."""
        readings, columns = self._readings, self._readings.columns
        elapsed = columns["time"][np.concatenate(chart.series)] - self._start
        # The response to a point source is read against log t, however it was sampled.
        logarithmic = _spans_decades(elapsed) and bool(_crowds(elapsed) or len(readings.sources))
        origin = self._start if logarithmic else 0
        axes.set_xscale("log" if logarithmic else "linear")
        for series, style in zip(chart.series, styles, strict=True):
            rows = series[np.argsort(columns["time"][series], kind="stable")]
            rows = rows[(columns["time"][rows] > origin) | (not logarithmic)]
            times, values = columns["time"][rows] - origin, columns["value"][rows]
            size, alpha = (4.5, 0.75) if len(rows) < _SMALL_MARKERS_FROM else (2, 0.3)
            outlier, held_out = (readings.flagged(name)[rows] for name in ("outlier", "held_out"))
            kinds: list[tuple[Mask, Style]] = [
                (~outlier & ~held_out, {"mew": 0, "alpha": alpha}),
                (held_out & ~outlier, {"mew": 0.7, "mfc": "white"}),
                (outlier, {"marker": "x", "color": RED}),
            ]
            for chosen, kind in kinds:
                if chosen.any():
                    axes.plot(times[chosen], values[chosen], ls="none", ms=size, **style | kind)
            line = "-" if len(rows) > 1 else "_"
            axes.plot(times, columns["prediction"][rows], line, color=style["color"], lw=1.2, ms=10)
        axes.set_xlabel(time_label(self._section, origin))
        axes.set_ylabel(shorten(str(chart.key.get("quantity") or "value")))
        set_ticks(axes.xaxis, axes.yaxis)
        axes.grid()
        return int((elapsed <= 0).sum()) if logarithmic else 0

    def _title(self, chart: Chart) -> str:
        key = dict(chart.key)
        key.pop("quantity", None)  # It labels the axis.
        experiment = shorten(str(key.pop("experiment")), 12 if key else 20)
        return titled(f"Experiment {experiment}", key)

    def _names(self) -> list[list[str]]:
        """Name the series of each chart, with as few digits as tell them apart."""
        firsts = [rows[0] for chart in self.charts for rows in chart.series]
        digits = max(_NAME_DIGITS, key=lambda n: len({self._name(row, n) for row in firsts}))
        return [[self._name(rows[0], digits) for rows in chart.series] for chart in self.charts]

    def _name(self, row: int, digits: int) -> str:
        columns = self._readings.columns
        if "quantity" in columns and columns["quantity"][row] in self._readings.groups_read:
            return shorten(self._readings.groups_read[columns["quantity"][row]], 20)
        if "sensor" in columns and columns["sensor"][row]:
            return shorten(str(columns["sensor"][row]), 20)
        place = ", ".join(format_number(columns[axis][row], digits) for axis in self._axes)
        return f"x = {place}" if len(self._axes) == 1 else f"({place})"

    def _caption(self, hidden: int) -> str:
        shown = sum(len(chart.series) for chart in self.charts)
        sentences = {
            "Markers are measured, and lines are predicted.": True,
            "Open markers were held out.": self._readings.flagged("held_out").any(),
            "Crosses are outliers.": self._readings.flagged("outlier").any(),
            f"Of {self._count:,} series, {self._count - shown:,} are left out: each panel has "
            "those that fit worst.": shown < self._count,
            f"The logarithmic axis leaves out {hidden:,} reading(s) at the start.": hidden > 0,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)


def time_label(section: dict[str, Any], origin: float = 0) -> str:
    """Return the label of a time axis that counts from `origin`, given the case's [time]."""
    if isinstance(start := section.get("start"), str):
        return f"time ({section.get('unit', 's')}) since {start[:19].replace('T', ' ')}"
    return f"time since {format_number(origin, 10)}" if origin else "time"


def _divided(group: Chart) -> list[Chart]:
    """Share a group's series evenly among as few charts as hold them."""
    count = len(group.series)
    parts = np.array_split(np.arange(count), ceil(count / _SERIES_IN_A_PANEL))
    return [Chart(group.key, [group.series[index] for index in part]) for part in parts]


def _spans_decades(elapsed: Floats) -> bool:
    later = elapsed[elapsed > 0]
    return bool(later.size and later.max() >= _LOG_AXIS_RATIO * later.min())


def _crowds(elapsed: Floats) -> bool:
    return bool(np.median(elapsed) < _CROWDED_SHARE * elapsed.max())
