"""Panels in spatial coordinates: equally scaled axes over the mesh's bounding box."""

import math

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.results.drawing.panels import (
    LIGHT_GREY,
    PANEL_SIZE,
    Panels,
    format_number,
    label_rotation,
    set_ticks,
)
from resesop.results.sampling import bounding_box

_OFFSET_RATIO = 20  # an axis gets an offset if the box is this many of its extents from zero

# Limits on the size of a 2D panel, in inches.
_MAX_WIDTH = 1.35 * PANEL_SIZE
_MIN_WIDTH = 0.7 * PANEL_SIZE
_MIN_HEIGHT = 0.5 * PANEL_SIZE


class PlotBox:
    """The mesh's bounding box. Coordinates far from zero, as in UTM, get a round offset."""

    def __init__(self, mesh: MeshData) -> None:
        self.box = bounding_box(mesh)
        self.extent = self.box[:, 1] - self.box[:, 0]
        unit = 10.0 ** math.ceil(math.log10(self.extent.max()))
        far = np.abs(self.box).min(axis=1) > _OFFSET_RATIO * self.extent.max()
        self.origin: Floats = np.where(far, np.floor(self.box[:, 0] / unit) * unit, 0.0)
        self.limits: Floats = self.box - self.origin[:, None]

    def size(self, horizontal: int = 0, vertical: int = 1, pad: float = 0) -> tuple[float, float]:
        """Return the inches that the box takes in a panel, with `pad` around it."""
        width, height = self.extent[[horizontal, vertical]] + 2 * pad
        scale = min(_MAX_WIDTH / width, PANEL_SIZE / height)
        return width * scale, height * scale

    def panel_2d(
        self, panels: Panels, title: str, horizontal: int = 0, vertical: int = 1, margin: float = 0
    ) -> Axes:
        pad = margin * self.extent[[horizontal, vertical]].max() * np.array([-1, 1])
        width, height = self.size(horizontal, vertical, pad[1])
        axes = panels.panel(title, max(width, _MIN_WIDTH), max(height, _MIN_HEIGHT))
        axes.set(xlim=self.limits[horizontal] + pad, xlabel=self._label(horizontal), aspect="equal")
        axes.set(ylim=self.limits[vertical] + pad, anchor="NW")
        label = self._label(vertical)
        axes.set_ylabel(label, rotation=label_rotation(label), va="center", labelpad=9)
        set_ticks(axes.xaxis, count=max(1, min(5, int(1.7 * width))))
        set_ticks(axes.yaxis, count=max(1, min(5, int(2.5 * height))))
        return axes

    def panel_3d(self, panels: Panels, title: str) -> Axes3D:
        axes: Axes3D = panels.panel(title, projection="3d", proj_type="ortho")
        axes.set(xlim=self.limits[0], ylim=self.limits[1], zlim=self.limits[2])
        axes.set_box_aspect(self.extent, zoom=0.88)
        axes.view_init(elev=24, azim=-125)
        for index, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis)):
            axis.set_label_text(self._label(index))
            axis.set_pane_color(LIGHT_GREY, 0.35)
            set_ticks(axis, count=max(1, round(3 * self.extent[index] / self.extent.max())))
            axis.labelpad = -3
        axes.tick_params(pad=-2)
        return axes

    def coordinate(self, axis: int, value: float) -> str:
        """Return a label such as 'z = 0.6', rounded to about a hundredth of the box's extent."""
        decimals = 2 - math.floor(math.log10(self.extent[axis]))
        return f"{'xyz'[axis]} = {round(value, decimals) + 0:.12g}".replace("-", "−")

    def _label(self, axis: int) -> str:
        name, origin = "xyz"[axis], self.origin[axis]
        if not origin:
            return name
        return f"{name} {'−' if origin > 0 else '+'} {format_number(abs(origin), 10)}"
