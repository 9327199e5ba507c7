"""Panels that show a place: equal axes over the mesh's bounding box."""

import math

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.results.drawing.panels import FAINT, PANEL, Sheet, number, set_ticks, upright
from resesop.results.sampling import bounding_box


class Frame:
    """The bounding box, seen from a round origin if it lies far from zero, as UTM ones do."""

    def __init__(self, mesh: MeshData) -> None:
        self.box = bounding_box(mesh)
        self.extent = self.box[:, 1] - self.box[:, 0]
        unit = 10.0 ** math.ceil(math.log10(self.extent.max()))
        far = np.abs(self.box).min(axis=1) > 20 * self.extent.max()
        self.origin: Floats = np.where(far, np.floor(self.box[:, 0] / unit) * unit, 0.0)
        self.limits: Floats = self.box - self.origin[:, None]

    def size(self, across: int = 0, up: int = 1, pad: float = 0) -> tuple[float, float]:
        """Return the inches that the box takes in a panel, with `pad` around it."""
        width, height = self.extent[[across, up]] + 2 * pad
        scale = min(1.35 * PANEL / width, PANEL / height)
        return width * scale, height * scale

    def flat_panel(
        self, sheet: Sheet, title: str, across: int = 0, up: int = 1, margin: float = 0
    ) -> Axes:
        pad = margin * self.extent[[across, up]].max() * np.array([-1, 1])
        width, height = self.size(across, up, pad[1])
        axes = sheet.panel(title, max(width, 0.7 * PANEL), max(height, 0.5 * PANEL))
        axes.set(xlim=self.limits[across] + pad, xlabel=self._label(across), aspect="equal")
        axes.set(ylim=self.limits[up] + pad, anchor="NW")
        axes.set_ylabel(self._label(up), rotation=upright(self._label(up)), va="center", labelpad=9)
        set_ticks(axes.xaxis, count=max(1, min(5, int(1.7 * width))))
        set_ticks(axes.yaxis, count=max(1, min(5, int(2.5 * height))))
        return axes

    def solid_panel(self, sheet: Sheet, title: str) -> Axes3D:
        axes: Axes3D = sheet.panel(title, projection="3d", proj_type="ortho")
        axes.set(xlim=self.limits[0], ylim=self.limits[1], zlim=self.limits[2])
        axes.set_box_aspect(self.extent, zoom=0.88)
        axes.view_init(elev=24, azim=-125)
        for index, axis in enumerate((axes.xaxis, axes.yaxis, axes.zaxis)):
            axis.set_label_text(self._label(index))
            axis.set_pane_color(FAINT, 0.35)
            set_ticks(axis, count=max(1, round(3 * self.extent[index] / self.extent.max())))
            axis.labelpad = -3
        axes.tick_params(pad=-2)
        return axes

    def coordinate(self, axis: int, value: float) -> str:
        """Return 'z = 0.6', to a hundredth of the box."""
        decimals = 2 - math.floor(math.log10(self.extent[axis]))
        return f"{'xyz'[axis]} = {round(value, decimals) + 0:.12g}".replace("-", "−")

    def _label(self, axis: int) -> str:
        name, origin = "xyz"[axis], self.origin[axis]
        if not origin:
            return name
        return f"{name} {'−' if origin > 0 else '+'} {number(abs(origin), 10)}"
