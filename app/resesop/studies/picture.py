"""The plots of a study: a panel for each column, and a colour for each line."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from resesop.results.drawing.panels import (
    MUTED,
    PALETTE,
    PANEL,
    Sheet,
    house_style,
    set_ticks,
    short,
)
from resesop.studies.curves import Curve, is_positive

_PANELS_IN_A_ROW = 3
_MOST_LABELS = 24


def draw(by_column: Mapping[str, Sequence[Curve]], x: str, x_values: Sequence[Any]) -> bytes:
    """Return a PNG. If x is not a number, its values are listed down the side instead."""
    numeric = all(isinstance(value, int | float) for value in x_values)
    names = [] if numeric else list(dict.fromkeys(x_values))
    with house_style():
        sheet = Sheet()
        for place, (y, lines) in enumerate(by_column.items()):
            first = place % _PANELS_IN_A_ROW == 0
            if first:
                sheet.new_row()
                sheet.leave(_room_for(names))
            axes = sheet.panel(y.replace("_", " ").replace("pde", "PDE"), PANEL - 0.4 * bool(names))
            if numeric:
                _against_numbers(axes, lines, x, x_values)
            else:
                _against_names(axes, lines, names, labelled=first)
            if place == min(len(by_column), _PANELS_IN_A_ROW) - 1 and len(lines) > 1:
                _legend(sheet, axes, lines)
        return sheet.png()


def _against_numbers(axes: Axes, lines: Sequence[Curve], x: str, x_values: Sequence[float]) -> None:
    for curve, colour in zip(lines, cycle(PALETTE)):
        _mark(axes, curve.met, curve.unmet, colour)
        if fit := curve.power_law():
            xs = np.geomspace(min(curve.met)[0], max(curve.met)[0])
            rate = f"rate {fit[0]:z.2f} ± {fit[1]:.2f}".replace("-", "−")
            axes.plot(xs, fit[2] * xs ** fit[0], color=colour, linewidth=1.1, label=rate)
        else:
            axes.plot(*_medians(curve.met), color=colour, linewidth=1.1, linestyle=":")
    if _spans_a_ratio(x_values, 3):
        axes.set_xscale("log")
    if _spans_a_ratio(_y_values(lines), 3):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.25 * max(_y_values(lines), default=0) or 1)
    set_ticks(axes.xaxis, axes.yaxis)
    if all(isinstance(value, int) for value in x_values) and len(set(x_values)) <= 6:
        axes.set_xticks(sorted(set(x_values)))
    axes.set_xlabel(short(x, 40))
    axes.grid(True)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= 6:
        axes.legend()


def _against_names(axes: Axes, lines: Sequence[Curve], names: list[Any], *, labelled: bool) -> None:
    place = {name: row for row, name in enumerate(names)}
    shifts = np.linspace(-0.5, 0.5, len(lines) + 4)[2:-2]
    for curve, colour, shift in zip(lines, cycle(PALETTE), shifts):
        met, unmet = ([(y, place[x] + shift) for x, y in each] for each in (curve.met, curve.unmet))
        _mark(axes, met, unmet, colour)
    if _spans_a_ratio(_y_values(lines), 10):
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.1 * max(_y_values(lines), default=0) or 1)
    set_ticks(axes.xaxis, count=4)
    shown = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axes.set_yticks(shown, [_name(names[row]) * labelled for row in shown])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(True)


def _mark(axes: Axes, met: list[Any], unmet: list[Any], colour: str) -> None:
    for points, marker in ((met, "o"), (unmet, "x")):
        axes.plot([x for x, _ in points], [y for _, y in points], marker, color=colour, ms=5)


def _legend(sheet: Sheet, axes: Axes, lines: Sequence[Curve]) -> None:
    shown = list(zip(lines, PALETTE, strict=False))
    handles = [axes.plot([], [], "o-", color=colour)[0] for _, colour in shown]
    labels = [_name(curve.line) for curve, _ in shown]
    title = f"colours repeat over {len(lines)} lines" if len(lines) > len(shown) else None
    axes.figure.legend(
        handles,
        labels,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        bbox_transform=axes.transAxes,
        labelcolor=MUTED,
    )
    sheet.leave(1.0 + _room_for([*labels, title or ""]))


def _medians(points: list[tuple[float, float]]) -> tuple[list[float], list[float]]:
    by_x = defaultdict(list)
    for x, y in sorted(points):
        by_x[x].append(y)
    return list(by_x), [float(np.median(values)) for values in by_x.values()]


def _y_values(lines: Sequence[Curve]) -> list[float]:
    return [y for curve in lines for _, y in curve.met + curve.unmet]


def _spans_a_ratio(values: Sequence[float], ratio: float) -> bool:
    return bool(values) and all(map(is_positive, values)) and max(values) >= ratio * min(values)


def _name(value: Any) -> str:
    return short(str(value), 44)


def _room_for(labels: Sequence[Any]) -> float:
    """Return inches, beyond those that a panel has for its ticks."""
    return max(0.0, 0.068 * max((len(_name(each)) for each in labels), default=0) - 0.55)
