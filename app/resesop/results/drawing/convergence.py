"""The residual and the error of each iterate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from resesop.results.drawing.panels import BLUE, DARK_GREY, GREEN, ORANGE, PANEL_SIZE, Panels
from resesop.results.drawing.ticks import set_ticks
from resesop.results.result import Result

_PLAIN_LINE_FROM = 30  # from this many iterates, a history has no markers
_ERROR_PANEL_SHARE = 0.36  # of the convergence panel's height, for the relative error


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
