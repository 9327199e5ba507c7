"""Plots of all readings: data against prediction, and the misfit by experiment."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.results.drawing.boundaries import subsample
from resesop.results.drawing.panels import (
    BLUE,
    DARK_GREY,
    GREEN,
    GREY,
    LIGHT_GREY,
    RED,
    Panels,
    shorten,
)
from resesop.results.drawing.readings import Group, Readings, root_mean_square, titled
from resesop.results.drawing.ticks import set_ticks

MAX_MARKERS = 8000  # with more readings, a sample is drawn
_LARGEST_MISFITS = 200  # how many of the largest misfits that sample always includes
_SMALL_MARKERS_FROM = 500  # from this many readings, markers are smaller and more transparent
_MAX_QUANTITIES = 4  # that get panels of their own
_AXIS_CHARACTERS = 40  # how many fit side by side below a panel
_MAX_EXPERIMENT_LABELS = 8  # with more experiments, only every n-th is named


def draw_data_against_prediction(panels: Panels, readings: Readings) -> None:
    """Draw a panel for each quantity, since their units differ."""
    columns = readings.columns
    for key, rows in _limited(panels, readings.grouped(("quantity",))):
        panels.wrap()
        axes = panels.panel(titled("Data" if key else "Data against prediction", key))
        rows = rows[drawn_rows(readings.misfit[rows])]
        _draw_by_kind(axes, readings, rows, columns["prediction"][rows], columns["value"][rows])
        limits = (*axes.get_xlim(), *axes.get_ylim())
        span = (min(limits), max(limits))
        axes.plot(span, span, color=GREY, linewidth=0.7, zorder=1)
        axes.set(xlim=span, ylim=span, xlabel="predicted", ylabel="measured")
        if len(axes.get_legend_handles_labels()[1]) > 1:
            axes.legend(loc="upper left")
        set_ticks(axes.xaxis, axes.yaxis, count=4)
        axes.grid()
        panels.add_space(0.25)


def draw_misfits(panels: Panels, readings: Readings) -> None:
    """Draw each reading's misfit, with the experiments side by side."""
    for key, rows in _limited(panels, readings.grouped(readings.misfit_units)):
        experiments = readings.grouped(("experiment",), rows)
        several = len(experiments) > 1
        panels.wrap()
        axes = panels.panel(titled("Misfit by experiment" if several else "Misfit", key))
        # Each experiment is one unit wide, however few its readings are.
        rows = np.concatenate([part for _, part in experiments])
        x = np.concatenate([n + _spread(len(part)) for n, (_, part) in enumerate(experiments)])
        x = x if several else np.arange(1.0, len(rows) + 1)
        drawn = drawn_rows(readings.misfit[rows])
        _draw_by_kind(axes, readings, rows[drawn], x[drawn], readings.misfit[rows[drawn]])
        if several:
            _mark_experiments(axes, readings, experiments)
            panels.note(
                "Black lines mark the root mean square of each experiment's fitted misfits."
            )
        else:
            axes.set_xlabel("reading")
            set_ticks(axes.xaxis, count=4)
        limit = max(map(abs, axes.get_ylim()))
        axes.axhline(0, color=GREY, linewidth=0.7)
        axes.set(ylim=(-limit, limit), ylabel=readings.misfit_label)
        set_ticks(axes.yaxis, count=6)
        axes.grid(axis="y")
        panels.add_space(0.25)


def drawn_rows(misfit: Floats) -> Indices:
    """Choose the readings to draw. The largest misfits are always among them."""
    rows = np.flatnonzero(np.isfinite(misfit))
    if len(rows) <= MAX_MARKERS:
        return rows
    worst = rows[np.argpartition(np.abs(misfit[rows]), -_LARGEST_MISFITS)[-_LARGEST_MISFITS:]]
    return np.union1d(subsample(rows, MAX_MARKERS - _LARGEST_MISFITS), worst)


def _limited(panels: Panels, quantities: list[Group]) -> list[Group]:
    if left_out := [str(key["quantity"]) for key, _ in quantities[_MAX_QUANTITIES:]]:
        panels.note(
            f"These quantities have no panel of their own: {shorten(', '.join(left_out), 99)}."
        )
    return quantities[:_MAX_QUANTITIES]


def _spread(count: int) -> Floats:
    """Return evenly spaced offsets that leave a gap to the next experiment."""
    return 0.9 * ((np.arange(count) + 0.5) / count - 0.5)


def _mark_experiments(axes: Axes, readings: Readings, experiments: list[Group]) -> None:
    fitted = ~readings.flagged("outlier") & ~readings.flagged("held_out")
    levels = np.array([root_mean_square(readings.misfit[r[fitted[r]]]) for _, r in experiments])
    middles = np.arange(len(experiments))
    for sign in (1, -1):
        axes.hlines(sign * levels, middles - 0.45, middles + 0.45, DARK_GREY, lw=1.1, zorder=3)
    named = middles[:: -(-len(middles) // _MAX_EXPERIMENT_LABELS)]
    borders = axes.get_xaxis_transform()
    axes.vlines(named[1:] - 0.5, 0, 1, LIGHT_GREY, lw=0.8, transform=borders, zorder=0)
    names = [str(experiments[index][0]["experiment"]) for index in named]
    slanted = max(map(len, names)) >= _AXIS_CHARACTERS // len(names)
    style: dict[str, Any] = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"}
    labels = [shorten(name, 14) if slanted else name for name in names]
    axes.set_xticks(named, labels, **(style if slanted else {}))
    axes.set(xlim=(-0.5, len(middles) - 0.5), xlabel="" if slanted else "experiment")


def _draw_by_kind(axes: Axes, readings: Readings, rows: Indices, x: Floats, y: Floats) -> None:
    outlier, held_out = (readings.flagged(column)[rows] for column in ("outlier", "held_out"))
    size, alpha = (4.5, 0.8) if len(rows) < _SMALL_MARKERS_FROM else (2.6, 0.5)
    dots = {"marker": "o", "markersize": size, "markeredgewidth": 0, "alpha": alpha}
    kinds: list[tuple[str, Mask, dict[str, Any]]] = [
        ("fitted", ~outlier & ~held_out, dots | {"color": BLUE}),
        ("held out", held_out & ~outlier, dots | {"color": GREEN, "alpha": 0.9}),
        ("outlier", outlier, {"marker": "x", "markersize": 5, "color": RED}),
    ]
    for label, chosen, style in kinds:
        if chosen.any():
            axes.plot(x[chosen], y[chosen], linestyle="none", label=label, **style)
