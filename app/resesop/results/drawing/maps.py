"""Fields that fill the domain, as images: the whole of it in 2D, three slices in 3D."""

from functools import reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pde_models.geometry.grid import Grid
from pde_models.geometry.locate import evaluate, locate_grid
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import batches
from resesop.results.drawing.panels import Panels
from resesop.results.drawing.plot_box import PlotBox
from resesop.results.drawing.scales import ColourScale
from resesop.results.result import Location, RecoveredField
from resesop.results.sampling import pixel_centres, positions, transformed

_PIXELS_PER_INCH = {2: 140, 3: 70}  # by dimension
_NO_VALUE_COLOUR = (208, 213, 221, 255)  # RGBA grey, for NaN inside the mesh
_CONTOURS = 12
_TIE_TOLERANCE = 1e-9  # changes within this relative distance of the largest count as equal
_MAX_TIED_CELLS = 100_000  # with more, only every n-th is considered


class Plane:
    """Pixels on a plane through the mesh, located once for all the images drawn on them.

    The horizontal axis comes before the vertical one in the order x, y, z.
    """

    def __init__(
        self,
        mesh: MeshData,
        plot_box: PlotBox,
        horizontal: int,
        vertical: int,
        through: Floats | None = None,
    ) -> None:
        self._plot_box, self._axes, self._caption = plot_box, (horizontal, vertical), ""
        density = _PIXELS_PER_INCH[mesh.dimension]
        width, height = (
            max(8, round(density * inches)) for inches in plot_box.size(horizontal, vertical)
        )
        pixels = {
            horizontal: pixel_centres(plot_box.box[horizontal], width),
            vertical: pixel_centres(plot_box.box[vertical], height),
        }
        self._indices: dict[str, Indices | slice] = {"node": slice(None), "cell": slice(None)}
        if through is not None:
            normal = 3 - horizontal - vertical
            pixels[normal] = through[[normal]]
            self._caption = f", {plot_box.coordinate(normal, through[normal])}"
            mesh, self._indices["node"], self._indices["cell"] = _cut_cells(
                mesh, normal, through[normal]
            )
        self._mesh = mesh
        self._locations = locate_grid(mesh, Grid([pixels[axis] for axis in sorted(pixels)]))
        self._inside = ~self._locations.outside.reshape(width, height).T

    def image(self, values: Floats, location: Location) -> Floats:
        """Return the values at the pixels, with the lowest row first and NaN outside the mesh."""
        found = evaluate(self._mesh, values[self._indices[location]], location, self._locations)
        return np.where(self._inside, found.reshape(self._inside.T.shape).T, np.nan)

    def draw(
        self, panels: Panels, title: str, values: Floats, location: Location, scale: ColourScale
    ) -> None:
        if scale.logarithmic:
            image = np.exp(self.image(np.log(np.maximum(values, scale.low / 10)), location))
        else:
            image = self.image(values, location)
        colours = np.array(scale.colours().to_rgba(image, bytes=True))
        colours[np.isnan(image)] = _NO_VALUE_COLOUR
        colours[~self._inside] = 255
        axes = self._plot_box.panel_2d(panels, title + self._caption, *self._axes)
        (left, right), (bottom, top) = self._plot_box.limits[list(self._axes)]
        extent = (left, right, bottom, top)
        axes.imshow(colours, origin="lower", extent=extent, interpolation="bilinear")

    def draw_contours(self, axes: Axes, values: Floats, scale: ColourScale) -> None:
        """Draw contour lines of values at the nodes, over their image."""
        levels = np.linspace(scale.low, scale.high, _CONTOURS + 2)[1:-1]
        image = self.image(values, "node")
        if np.ptp(image[self._inside]) > _TIE_TOLERANCE * np.abs(values).max():
            extent = self._plot_box.limits[list(self._axes)].ravel()
            style: dict[str, Any] = {"colors": "white", "linewidths": 0.5, "linestyles": "solid"}
            axes.contour(image, levels, origin="lower", extent=extent, **style)


class MapView:
    """A field in the domain, as an image on each plane."""

    def __init__(self, planes: list[Plane], location: Location) -> None:
        self._planes, self._location = planes, location

    def draw(self, panels: Panels, title: str, values: Floats, scale: ColourScale) -> None:
        for plane in self._planes:
            plane.draw(panels, title, values, self._location, scale)


def slices(mesh: MeshData, plot_box: PlotBox, field: RecoveredField) -> list[Plane]:
    through = largest_change(mesh, field, plot_box if plot_box.is_part else None)
    through = through.clip(*plot_box.box.T)  # A cell may be larger than a zoomed box.
    return [Plane(mesh, plot_box, *axes, through) for axes in ((0, 1), (0, 2), (1, 2))]


def largest_change(mesh: MeshData, field: RecoveredField, zoomed: PlotBox | None = None) -> Floats:
    """Return the centre of the cell in which the field differs most from its initial value.

    A centre is inside the mesh, whereas a slice through a node may touch the mesh only there.
    """
    change = np.abs(transformed(field, field.values) - transformed(field, field.initial))
    change = np.nan_to_num(change, nan=0, posinf=0)
    if field.location == "node":
        change = _cell_sums(mesh, change)
    if zoomed is not None:
        change = np.where(zoomed.reaches(mesh, "cell"), change, -1)
    tied = np.flatnonzero(change >= (1 - _TIE_TOLERANCE) * change.max())  # as on a constant region
    cells = mesh.cells[tied[:: 1 + len(tied) // _MAX_TIED_CELLS]]
    centres = positions(MeshData(mesh.points, cells, mesh.cell_type, mesh.degree), "cell")
    return centres[np.linalg.norm(centres - centres.mean(axis=0), axis=1).argmin()]


def _cell_sums(mesh: MeshData, values: NDArray[Any]) -> NDArray[Any]:
    """Return for each cell the sum of its nodes' values, in their type."""
    parts = (values.take(mesh.cells[batch]).T for batch in batches(len(mesh.cells)))
    return np.concatenate([reduce(np.add, part) for part in parts])


def _cut_cells(mesh: MeshData, axis: int, level: float) -> tuple[MeshData, Indices, Indices]:
    """Return the cells that a plane cuts as a mesh, with the original node and cell indices."""
    side = np.sign(mesh.points[:, axis] - level).astype(np.int8)
    cells = np.flatnonzero(np.abs(_cell_sums(mesh, side)) < mesh.cells.shape[1])
    nodes, renumbered = np.unique(mesh.cells[cells], return_inverse=True)
    return MeshData(mesh.points[nodes], renumbered, mesh.cell_type, mesh.degree), nodes, cells
