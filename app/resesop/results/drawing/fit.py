"""Plots of the data fit: the convergence history, and the misfit of each reading."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.results.drawing.boundaries import subsample
from resesop.results.drawing.panels import (
    BLUE,
    DARK_GREY,
    GREEN,
    GREY,
    ORANGE,
    PANEL_SIZE,
    RED,
    Panels,
    set_ticks,
)
from resesop.results.result import Result

MAX_MARKERS = 8000  # with more readings, a sample is drawn
_LARGEST_MISFITS = 200  # how many of the largest misfits that sample always includes
_SMALL_MARKERS_FROM = 500  # from this many readings, markers are smaller and more transparent
_PLAIN_LINE_FROM = 30  # from this many iterates, a history has no markers
_ERROR_PANEL_SHARE = 0.36  # of the convergence panel's height, for the relative error

type Readings = dict[str, NDArray[Any]]


def draw_convergence(panels: Panels, result: Result, height: float = PANEL_SIZE) -> None:
    summary = result.summary
    axes = upper = panels.panel("Convergence", height=height)
    _draw_history(upper, result, "residual", BLUE, "residual")
    _draw_history(upper, result, "held_out_residual", GREEN, "held-out readings")
    if summary.get("delta") and summary.get("tau"):
        level = summary["tau"] * summary["delta"]
        upper.axhline(level, color=DARK_GREY, linewidth=1, linestyle=(0, (4, 3)), label="τδ")
    upper.plot([], "o", color="white", markeredgecolor=DARK_GREY, label="iterate kept")
    upper.legend(loc="best")
    _format_history_axis(upper, "residual")
    if any(row.get("relative_error") is not None for row in result.history):
        axes = panels.split(upper, _ERROR_PANEL_SHARE)
        _draw_history(axes, result, "relative_error", ORANGE, "relative error")
        _format_history_axis(axes, "relative error")
    last = max([1, *(row["iteration"] for row in result.history)])
    axes.set(xlabel="iteration", xlim=(-0.03 * last, 1.04 * last))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def draw_readings(panels: Panels, readings: Readings) -> None:
    """Draw data against prediction, and the misfit of each reading in the order given."""
    misfit = misfits(readings)
    rows = drawn_rows(misfit)
    scatter = panels.panel("Data against prediction")
    _draw_by_kind(scatter, readings, rows, readings["prediction"], readings["value"])
    limits = (*scatter.get_xlim(), *scatter.get_ylim())
    span = (min(limits), max(limits))
    scatter.plot(span, span, color=GREY, linewidth=0.7, zorder=1)
    scatter.set(xlim=span, ylim=span, xlabel="predicted", ylabel="measured")
    if len(scatter.get_legend_handles_labels()[1]) > 1:
        scatter.legend(loc="upper left")

    panels.add_space(0.25)
    misfit_axes = panels.panel("Misfit")
    _draw_by_kind(misfit_axes, readings, rows, np.arange(1.0, len(misfit) + 1), misfit)
    limit = max(map(abs, misfit_axes.get_ylim()))
    misfit_axes.axhline(0, color=GREY, linewidth=0.7)
    label = "(measured − predicted) / σ" if "sigma" in readings else "measured − predicted"
    misfit_axes.set(ylim=(-limit, limit), xlabel="reading", ylabel=label)
    for axes in (scatter, misfit_axes):
        set_ticks(axes.xaxis, count=4)
        set_ticks(axes.yaxis, count=4 if axes is scatter else 6)
        axes.grid()


def misfits(readings: Readings) -> Floats:
    """Return measured minus predicted, in units of sigma where that is given."""
    return (readings["value"] - readings["prediction"]) / readings.get("sigma", 1.0)


def flagged(readings: Readings, column: str) -> NDArray[np.bool_]:
    """Return a boolean column of the readings, or all False if there is no such column."""
    return np.asarray(readings.get(column, np.zeros(len(readings["value"]), bool)), bool)


def _draw_history(axes: Axes, result: Result, column: str, colour: str, label: str) -> None:
    """Plot a history column for a log axis. Zero, infinite and missing values leave a gap."""
    values = np.array([row.get(column) for row in result.history], dtype=float)
    values[~((values > 0) & np.isfinite(values))] = np.nan
    if np.isnan(values).all():
        return
    iterations = np.array([row["iteration"] for row in result.history])
    axes.plot(
        iterations,
        values,
        ".-" if len(values) < _PLAIN_LINE_FROM else "-",
        color=colour,
        label=label,
    )
    kept = iterations == result.summary.get("best_iteration")
    axes.plot(
        iterations[kept], values[kept], "o", color="white", markeredgecolor=DARK_GREY, zorder=3
    )


def _format_history_axis(axes: Axes, label: str) -> None:
    low, high = np.clip(axes.dataLim.intervaly, 1e-100, 1e100)
    low, high = (low, high) if low <= high else (0.1, 10)
    margin = max((high / low) ** 0.08, 1.05)
    axes.set_ylim(low / margin, high * margin)
    axes.set(yscale="log", ylabel=label)
    set_ticks(axes.yaxis)
    axes.grid()


def drawn_rows(misfit: Floats) -> Indices:
    """Choose the readings to draw. The largest misfits are always among them."""
    rows = np.flatnonzero(np.isfinite(misfit))
    if len(rows) <= MAX_MARKERS:
        return rows
    worst = rows[np.argpartition(np.abs(misfit[rows]), -_LARGEST_MISFITS)[-_LARGEST_MISFITS:]]
    return np.union1d(subsample(rows, MAX_MARKERS - _LARGEST_MISFITS), worst)


def _draw_by_kind(axes: Axes, readings: Readings, rows: Indices, x: Floats, y: Floats) -> None:
    outlier, held_out = (flagged(readings, column)[rows] for column in ("outlier", "held_out"))
    size, alpha = (4.5, 0.8) if len(rows) < _SMALL_MARKERS_FROM else (2.6, 0.5)
    dots = {"marker": "o", "markersize": size, "markeredgewidth": 0, "alpha": alpha}
    kinds: list[tuple[str, NDArray[np.bool_], dict[str, Any]]] = [
        ("fitted", ~outlier & ~held_out, dots | {"color": BLUE}),
        ("held out", held_out & ~outlier, dots | {"color": GREEN, "alpha": 0.9}),
        ("outlier", outlier, {"marker": "x", "markersize": 5, "color": RED}),
    ]
    for label, chosen, style in kinds:
        if chosen.any():
            axes.plot(x[rows[chosen]], y[rows[chosen]], linestyle="none", label=label, **style)
