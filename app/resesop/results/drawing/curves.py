"""Fields of one variable, as curves: on a 1D mesh, or a function of time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.results.drawing.panels import (
    BLUE,
    DARK_GREY,
    GREY,
    PANEL_SIZE,
    Panels,
    label_rotation,
    shorten,
)
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.scales import ColourScale
from resesop.results.drawing.ticks import set_ticks
from resesop.results.result import RecoveredField

# A connected part of a curve: the entries of a field, and the abscissa of each.
type Piece = tuple[Indices, Floats]

_WIDE = 1.35 * PANEL_SIZE
_HEIGHT = 0.8 * PANEL_SIZE


class Curves:
    """A field against one variable, which `label` names."""

    def __init__(
        self, field: RecoveredField, pieces: list[Piece], label: str, limits: Floats | None = None
    ) -> None:
        self._field, self._pieces, self._label, self._limits = field, pieces, label, limits

    def draw_all(
        self, panels: Panels, title: str, width: float = _WIDE, height: float = _HEIGHT
    ) -> None:
        """Draw the reconstruction with its interval, the truth and the initial value."""
        field = self._field
        axes = panels.panel(title, width, height)
        if field.lower is not None and field.upper is not None:
            for index, (entries, abscissa) in enumerate(self._pieces):
                ends, label = (
                    (field.lower[entries], field.upper[entries]),
                    "" if index else "interval",
                )
                axes.fill_between(abscissa, *ends, color=BLUE, alpha=0.2, linewidth=0, label=label)
        self._plot(axes, field.initial, "initial", ":", GREY)
        if field.truth is not None:
            self._plot(axes, field.truth, "truth", "--", DARK_GREY)
        self._plot(axes, field.values, "reconstruction", "-", BLUE)
        self._format(axes, shorten(field.name), field.logarithmic)
        axes.legend(loc="best")

    def draw(self, panels: Panels, title: str, values: Floats, scale: ColourScale) -> None:
        """Draw one curve. Its axis spans what the scale's colours would."""
        axes = panels.panel(title, _WIDE, _HEIGHT)
        self._plot(axes, values.clip(scale.low, scale.high), "", "-", BLUE)
        axes.update_datalim([(0, scale.low), (0, scale.high)], updatex=False)
        self._format(axes, scale.label, scale.logarithmic)
        panels.add_space(0.25)

    def _plot(self, axes: Axes, values: Floats, label: str, style: str, colour: str) -> None:
        for index, (entries, abscissa) in enumerate(self._pieces):
            options: dict[str, Any] = {"color": colour, "label": None if index else label}
            marker = "o" if len(entries) == 1 else ""
            axes.plot(abscissa, values[entries], style + marker, **options)

    def _format(self, axes: Axes, label: str, logarithmic: bool) -> None:
        axes.set(xlabel=self._label, yscale="log" if logarithmic else "linear")
        axes.set_ylabel(label, rotation=label_rotation(label), labelpad=6)
        if self._limits is not None:
            axes.set_xlim(*self._limits)
        set_ticks(axes.xaxis, axes.yaxis)
        axes.grid()


def in_time(field: RecoveredField, label: str) -> Curves:
    assert field.times is not None
    return Curves(field, [(np.arange(len(field.times)), field.times)], label)


def along_x(mesh: MeshData, plot_box: PlotBox, field: RecoveredField) -> Curves:
    """Return the curves on the part of a 1D mesh that is in the box. A cell's value is a step."""
    x = mesh.points[:, 0] - plot_box.origin[0]
    if field.on_boundary and field.location == "node":
        ends = [np.array([node]) for node in np.flatnonzero(field.sought())]
        return Curves(field, [(node, x[node]) for node in ends], plot_box.label(0))
    cells = np.flatnonzero(plot_box.reaches(mesh, "cell"))
    cells = cells[np.argsort(x[mesh.cells[cells, 0]] + x[mesh.cells[cells, 1]])]
    nodes = np.take_along_axis(mesh.cells[cells], np.argsort(x[mesh.cells[cells]]), axis=1)
    entries = nodes if field.location == "node" else np.broadcast_to(cells[:, None], nodes.shape)
    gaps = np.flatnonzero(nodes[1:, 0] != nodes[:-1, -1]) + 1
    parts = zip(np.split(entries, gaps), np.split(x[nodes], gaps), strict=True)
    pieces = [(part.ravel(), abscissa.ravel()) for part, abscissa in parts]
    return Curves(field, pieces, plot_box.label(0), plot_box.limits[0])
