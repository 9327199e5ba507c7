"""The plots of a study: a panel for each column, and a colour for each line."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from resesop.results.drawing.panels import GREY, PALETTE, PANEL_SIZE, Panels, figure_style, shorten
from resesop.results.drawing.ticks import set_ticks
from resesop.studies.curves import Curve, is_positive

_PANELS_IN_A_ROW = 3
_MAX_LABELS = 24  # on an axis of categories; with more, only every n-th is labelled
_MAX_INTEGER_TICKS = 6  # up to this many integer values of x each get a tick
_MAX_RATE_LABELS = 6  # a panel with more fitted rates has no legend
_LOG_AXIS_RATIO = 3  # an axis is logarithmic if its values span at least this factor
_CATEGORY_LOG_AXIS_RATIO = 10  # the same for values plotted against categories
_CHARACTER_WIDTH = 0.068  # inches
_TICK_LABEL_WIDTH = 0.55  # inches that a panel's margin already has for labels


def draw(by_column: Mapping[str, Sequence[Curve]], x: str, x_values: Sequence[Any]) -> bytes:
    """Return a PNG. If x is not a number, its values are categories on the vertical axis."""
    numeric = all(isinstance(value, int | float) for value in x_values)
    names = [] if numeric else list(dict.fromkeys(x_values))
    with figure_style():
        panels = Panels()
        for index, (y, lines) in enumerate(by_column.items()):
            first = index % _PANELS_IN_A_ROW == 0
            if first:
                panels.new_row()
                panels.add_space(_extra_width(names))
            axes = panels.panel(
                y.replace("_", " ").replace("pde", "PDE"), PANEL_SIZE - 0.4 * bool(names)
            )
            if numeric:
                _plot_numeric(axes, lines, x, x_values)
            else:
                _plot_categorical(axes, lines, names, labelled=first)
            if index == min(len(by_column), _PANELS_IN_A_ROW) - 1 and len(lines) > 1:
                _legend(panels, axes, lines)
        return panels.png()


def _plot_numeric(axes: Axes, lines: Sequence[Curve], x: str, x_values: Sequence[float]) -> None:
    for curve, colour in zip(lines, cycle(PALETTE)):
        _plot_points(axes, curve.converged, curve.not_converged, colour)
        if fit := curve.power_law():
            xs = np.geomspace(min(curve.converged)[0], max(curve.converged)[0])
            rate = f"rate {fit[0]:z.2f} ± {fit[1]:.2f}".replace("-", "−")
            axes.plot(xs, fit[2] * xs ** fit[0], color=colour, linewidth=1.1, label=rate)
        else:
            axes.plot(*_medians(curve.converged), color=colour, linewidth=1.1, linestyle=":")
    if _spans_ratio(x_values, _LOG_AXIS_RATIO):
        axes.set_xscale("log")
    if _spans_ratio(_y_values(lines), _LOG_AXIS_RATIO):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.25 * max(_y_values(lines), default=0) or 1)
    set_ticks(axes.xaxis, axes.yaxis)
    if (
        all(isinstance(value, int) for value in x_values)
        and len(set(x_values)) <= _MAX_INTEGER_TICKS
    ):
        axes.set_xticks(sorted(set(x_values)))
    axes.set_xlabel(shorten(x, 40))
    axes.grid(True)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MAX_RATE_LABELS:
        axes.legend()


def _plot_categorical(
    axes: Axes, lines: Sequence[Curve], names: list[Any], *, labelled: bool
) -> None:
    row_of = {name: row for row, name in enumerate(names)}
    shifts = np.linspace(-0.5, 0.5, len(lines) + 4)[2:-2]
    for curve, colour, shift in zip(lines, cycle(PALETTE), shifts):
        converged, not_converged = (
            [(y, row_of[x] + shift) for x, y in each]
            for each in (curve.converged, curve.not_converged)
        )
        _plot_points(axes, converged, not_converged, colour)
    if _spans_ratio(_y_values(lines), _CATEGORY_LOG_AXIS_RATIO):
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.1 * max(_y_values(lines), default=0) or 1)
    set_ticks(axes.xaxis, count=4)
    shown = range(0, len(names), -(-len(names) // _MAX_LABELS))
    axes.set_yticks(shown, [_short_label(names[row]) * labelled for row in shown])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(True)


def _plot_points(axes: Axes, converged: list[Any], not_converged: list[Any], colour: str) -> None:
    for points, marker in ((converged, "o"), (not_converged, "x")):
        axes.plot([x for x, _ in points], [y for _, y in points], marker, color=colour, ms=5)


def _legend(panels: Panels, axes: Axes, lines: Sequence[Curve]) -> None:
    shown = list(zip(lines, PALETTE, strict=False))
    handles = [axes.plot([], [], "o-", color=colour)[0] for _, colour in shown]
    labels = [_short_label(curve.line) for curve, _ in shown]
    title = f"colours repeat over {len(lines)} lines" if len(lines) > len(shown) else None
    axes.figure.legend(
        handles,
        labels,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        bbox_transform=axes.transAxes,
        labelcolor=GREY,
    )
    panels.add_space(1.0 + _extra_width([*labels, title or ""]))


def _medians(points: list[tuple[float, float]]) -> tuple[list[float], list[float]]:
    by_x = defaultdict(list)
    for x, y in sorted(points):
        by_x[x].append(y)
    return list(by_x), [float(np.median(values)) for values in by_x.values()]


def _y_values(lines: Sequence[Curve]) -> list[float]:
    return [y for curve in lines for _, y in curve.converged + curve.not_converged]


def _spans_ratio(values: Sequence[float], ratio: float) -> bool:
    return bool(values) and all(map(is_positive, values)) and max(values) >= ratio * min(values)


def _short_label(value: Any) -> str:
    return shorten(str(value), 44)


def _extra_width(labels: Sequence[Any]) -> float:
    """Return the inches that the labels need beyond a panel's usual margin."""
    longest = max((len(_short_label(each)) for each in labels), default=0)
    return max(0.0, _CHARACTER_WIDTH * longest - _TICK_LABEL_WIDTH)
