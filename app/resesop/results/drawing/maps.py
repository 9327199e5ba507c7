"""Fields that fill the domain, as images: the whole of it in 2D, three slices in 3D."""

import numpy as np

from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.results.drawing.frame import Frame
from resesop.results.drawing.panels import Sheet
from resesop.results.drawing.scales import Scale
from resesop.results.result import Location, RecoveredField
from resesop.results.sampling import pixel_centres, positions, transformed

_PIXELS_PER_INCH = {2: 140, 3: 70}  # by dimension
_NO_VALUE = (208, 213, 221, 255)


class Plane:
    """Pixels on a plane through the mesh, located once for all the images drawn on them."""

    def __init__(
        self, mesh: MeshData, frame: Frame, across: int, up: int, through: Floats | None = None
    ) -> None:
        self._frame, self._axes, self._caption = frame, (across, up), ""
        density = _PIXELS_PER_INCH[mesh.dimension]
        width, height = (max(8, round(density * inches)) for inches in frame.size(across, up))
        pixels = np.empty((height, width, mesh.dimension))
        pixels[..., across] = pixel_centres(frame.box[across], width)
        pixels[..., up] = pixel_centres(frame.box[up], height)[:, None]
        self._kept: dict[str, Indices | slice] = {"node": slice(None), "cell": slice(None)}
        if through is not None:
            normal = 3 - across - up
            pixels[..., normal] = through[normal]
            self._caption = f", {frame.coordinate(normal, through[normal])}"
            mesh, self._kept["node"], self._kept["cell"] = _cut(mesh, normal, through[normal])
        self._mesh = mesh
        self._where = locate(mesh, pixels.reshape(-1, mesh.dimension), snap=False)
        self._inside = ~self._where.outside.reshape(height, width)

    def image(self, values: Floats, location: Location) -> Floats:
        """Return the values at the pixels, with the lowest row first and NaN outside the mesh."""
        found = evaluate(self._mesh, values[self._kept[location]], location, self._where)
        return np.where(self._inside, found.reshape(self._inside.shape), np.nan)

    def draw(
        self, sheet: Sheet, title: str, values: Floats, location: Location, scale: Scale
    ) -> None:
        if scale.logarithmic:
            image = np.exp(self.image(np.log(np.maximum(values, scale.low / 10)), location))
        else:
            image = self.image(values, location)
        colours = np.array(scale.colours().to_rgba(image, bytes=True))
        colours[np.isnan(image)] = _NO_VALUE
        colours[~self._inside] = 255
        axes = self._frame.flat_panel(sheet, title + self._caption, *self._axes)
        (left, right), (bottom, top) = self._frame.limits[list(self._axes)]
        extent = (left, right, bottom, top)
        axes.imshow(colours, origin="lower", extent=extent, interpolation="bilinear")


class MapView:
    def __init__(self, planes: list[Plane], location: Location) -> None:
        self._planes, self._location = planes, location

    def draw(self, sheet: Sheet, title: str, values: Floats, scale: Scale) -> None:
        for plane in self._planes:
            plane.draw(sheet, title, values, self._location, scale)


def slices(mesh: MeshData, frame: Frame, field: RecoveredField) -> list[Plane]:
    through = largest_change(mesh, field)
    return [Plane(mesh, frame, *axes, through) for axes in ((0, 1), (0, 2), (1, 2))]


def largest_change(mesh: MeshData, field: RecoveredField) -> Floats:
    """Return the middle of the cell in which the field has moved most from its initial value.

    A cell's middle is inside the mesh, where a node may touch a slice in a single point.
    """
    change = np.abs(transformed(field, field.values) - transformed(field, field.initial))
    change = np.nan_to_num(change, nan=0, posinf=0)
    if field.location == "node":
        change = np.asarray(sum(change[nodes] for nodes in mesh.cells.T))
    tied = np.flatnonzero(change >= (1 - 1e-9) * change.max())  # as on a constant region
    cells = mesh.cells[tied[:: 1 + len(tied) // 100_000]]
    middles = positions(MeshData(mesh.points, cells, mesh.cell_type, mesh.degree), "cell")
    return middles[np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()]


def _cut(mesh: MeshData, axis: int, level: float) -> tuple[MeshData, Indices, Indices]:
    """Return the cells that a plane meets as a mesh, with the numbers of its nodes and cells."""
    side = np.sign(mesh.points[:, axis] - level).astype(np.int8)[mesh.cells]
    cells = np.flatnonzero(np.abs(side.sum(axis=1, dtype=np.int8)) < side.shape[1])
    nodes, renumbered = np.unique(mesh.cells[cells], return_inverse=True)
    return MeshData(mesh.points[nodes], renumbered, mesh.cell_type, mesh.degree), nodes, cells
