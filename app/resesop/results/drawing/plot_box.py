"""Panels in spatial coordinates: equally scaled axes over the mesh, or over a part of it."""

import math
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from mpl_toolkits.mplot3d import Axes3D
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.results.drawing.panels import LIGHT_GREY, PANEL_SIZE, Panels, label_rotation
from resesop.results.drawing.ticks import format_number, set_ticks
from resesop.results.result import Location
from resesop.results.sampling import bounding_box

_OFFSET_RATIO = 20  # an axis gets an offset if the box is this many of its extents from zero
_ZOOM_RATIO = 8  # a domain is far larger than its sensors if it is this many times as wide
_ONE_POINT = 1e-8  # points within this share of the domain count as one
_SURROUNDINGS = 0.15  # the margin of a box around points, as a share of their extent
_ZOOM_SURROUNDINGS = 0.4  # the same for a zoomed field, which the data also determine nearby
_LEAST_FRAME = 0.03  # share of the box; a frame of a smaller part is drawn this large

# Limits on the size of a 2D panel, in inches.
_MAX_WIDTH = 1.35 * PANEL_SIZE
_MIN_WIDTH = 0.7 * PANEL_SIZE
_MIN_HEIGHT = 0.5 * PANEL_SIZE


class PlotBox:
    """The mesh's box, or a part. Coordinates far from zero, as in UTM, get a round offset."""

    def __init__(self, mesh: MeshData, part: Floats | None = None) -> None:
        self.box = bounding_box(mesh) if part is None else part
        self.is_part = part is not None
        self.extent = self.box[:, 1] - self.box[:, 0]
        unit = 10.0 ** math.ceil(math.log10(self.extent.max()))
        far = np.abs(self.box).min(axis=1) > _OFFSET_RATIO * self.extent.max()
        self.origin: Floats = np.where(far, np.floor(self.box[:, 0] / unit) * unit, 0.0)
        self.limits: Floats = self.box - self.origin[:, None]

    @classmethod
    def around(cls, mesh: MeshData, points: Floats, margin: float = _SURROUNDINGS) -> Self:
        """Return the part of the mesh's box that holds the points, or all of it for one point."""
        whole, extent = bounding_box(mesh), np.ptp(points, axis=0)
        if extent.max() <= _ONE_POINT * np.diff(whole).max():
            return cls(mesh)
        # Points along a line still get a box of some width.
        reach = np.maximum(extent, extent.max() / 3) / 2 + margin * extent.max()
        middle = points.min(axis=0) + extent / 2
        return cls(mesh, np.clip(middle + np.outer([-1, 1], reach), *whole.T).T)

    @classmethod
    def zoomed(cls, mesh: MeshData, points: Floats) -> Self | None:
        """Return a box around the points if the mesh is far larger."""
        if not len(points):
            return None
        share = np.ptp(points, axis=0).max() / mesh.extent
        far_larger = _ONE_POINT < share < 1 / _ZOOM_RATIO
        return cls.around(mesh, points, _ZOOM_SURROUNDINGS) if far_larger else None

    def reaches(self, mesh: MeshData, location: Location) -> NDArray[np.bool_]:
        """Return a mask of the cells whose bounding boxes meet this one, or of their nodes."""
        beyond = np.hstack([mesh.points < self.box[:, 0], mesh.points > self.box[:, 1]])
        cells = ~beyond[mesh.cells].all(axis=1).any(axis=1)
        if location == "cell":
            return np.asarray(cells)
        return np.bincount(mesh.cells[cells].ravel(), minlength=len(mesh.points)) > 0

    def drawn(self, points: Floats) -> Floats:
        """Return the points in the coordinates of a panel. In 1D they lie on the line y = 0."""
        return np.pad(points - self.origin, ((0, 0), (0, int(len(self.origin) == 1))))

    def frame(self, axes: Axes, part: "PlotBox", colour: str) -> None:
        """Mark a part of this box on its 2D panel."""
        size = np.maximum(part.extent, _LEAST_FRAME * self.extent.max())
        x, y = part.box.mean(axis=1) - self.origin - size / 2
        axes.add_patch(Rectangle((x, y), *size, fill=False, color=colour, lw=1, zorder=10))

    def size(self, horizontal: int = 0, vertical: int = 1, pad: float = 0) -> tuple[float, float]:
        """Return the inches that the box takes in a panel, with `pad` around it."""
        width, height = self.extent[[horizontal, vertical]] + 2 * pad
        scale = min(_MAX_WIDTH / width, PANEL_SIZE / height)
        return width * scale, height * scale

    def panel_1d(self, panels: Panels, title: str, margin: float = 0) -> Axes:
        axes = panels.panel(title, PANEL_SIZE, _MIN_HEIGHT / 2)
        pad = margin * self.extent[0] * np.array([-1, 1])
        axes.set(xlim=self.limits[0] + pad, xlabel=self.label(0), ylim=(-1, 1), yticks=[])
        axes.spines["left"].set_visible(False)
        set_ticks(axes.xaxis)
        return axes

    def panel_2d(
        self, panels: Panels, title: str, horizontal: int = 0, vertical: int = 1, margin: float = 0
    ) -> Axes:
        pad = margin * self.extent[[horizontal, vertical]].max() * np.array([-1, 1])
        width, height = self.size(horizontal, vertical, pad[1])
        axes = panels.panel(title, max(width, _MIN_WIDTH), max(height, _MIN_HEIGHT))
        axes.set(xlim=self.limits[horizontal] + pad, xlabel=self.label(horizontal), aspect="equal")
        axes.set(ylim=self.limits[vertical] + pad, anchor="NW")
        label = self.label(vertical)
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
            axis.set_label_text(self.label(index))
            axis.set_pane_color(LIGHT_GREY, 0.35)
            set_ticks(axis, count=max(1, round(3 * self.extent[index] / self.extent.max())))
            axis.labelpad = -3
        axes.tick_params(pad=-2)
        return axes

    def coordinate(self, axis: int, value: float) -> str:
        """Return a label such as 'z = 0.6', rounded to about a hundredth of the box's extent."""
        decimals = 2 - math.floor(math.log10(self.extent[axis]))
        return f"{'xyz'[axis]} = {round(value, decimals) + 0:.12g}".replace("-", "−")

    def label(self, axis: int) -> str:
        name, origin = "xyz"[axis], self.origin[axis]
        if not origin:
            return name
        return f"{name} {'−' if origin > 0 else '+'} {format_number(abs(origin), 10)}"
