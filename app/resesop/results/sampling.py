"""A recovered field's values at points and on regular grids."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError, suggest
from resesop.results.result import Bounds, RecoveredField, Result

MAX_PIXELS = {2: 10_000, 3: 512}  # per side, by dimension: about 1 GB
_MAX_COORDINATE = 1e100  # `locate` refuses points much farther out than this
_POINTS_PER_BLOCK = 2**21  # points located at once, which bounds the memory that a grid takes
_MIN_BOUNDARY_WEIGHT = 0.5  # least interpolation weight of boundary nodes at a boundary point


def choose_field(result: Result, name: str | None) -> RecoveredField:
    if name is None and len(result.fields) == 1:
        return next(iter(result.fields.values()))
    if name is None:
        raise InputError(f"The result has several fields. Name one: {', '.join(result.fields)}.")
    if name not in result.fields:
        raise InputError(f"The result has no field '{name}'. {suggest(name, result.fields)}")
    return result.fields[name]


def sample(mesh: MeshData, field: RecoveredField, points: ArrayLike) -> Floats:
    coordinates = _as_points(points, mesh.dimension)
    located = locate(mesh, coordinates.clip(-_MAX_COORDINATE, _MAX_COORDINATE))
    if located.outside.any():
        box = " x ".join(f"[{low:.10g}, {high:.10g}]" for low, high in bounding_box(mesh))
        raise InputError(
            f"{_describe_points(coordinates, located.outside)} outside the mesh, whose bounding "
            f"box is {box}. Check the units and the order of the coordinates."
        )
    values = transformed(field, field.values)
    if not field.on_boundary:
        return physical(field, evaluate(mesh, values, field.location, located))
    # Interpolate from boundary nodes only: a point on a curved boundary may lie inside a cell.
    sought = field.sought().astype(float)
    weight = evaluate(mesh, sought, field.location, located)
    if (off_boundary := weight < _MIN_BOUNDARY_WEIGHT).any():
        raise InputError(
            f"{_describe_points(coordinates, off_boundary)} off the boundary on which "
            f"'{field.name}' is defined. Give points on that boundary."
        )
    return physical(field, evaluate(mesh, sought * values, field.location, located) / weight)


def pixel_axes(mesh: MeshData, pixels: int, bounds: Bounds | None = None) -> list[Floats]:
    """Return the pixel centres along each axis. As in an image, y is in descending order."""
    limit = MAX_PIXELS[mesh.dimension]
    if not isinstance(pixels, Integral) or not 1 <= pixels <= limit:
        raise InputError(f"The pixels per side must be a whole number from 1 to {limit}.")
    box = bounding_box(mesh) if bounds is None else _as_box(bounds, mesh.dimension)
    x, y, *z = (pixel_centres(limits, pixels) for limits in box)
    return [x, y[::-1], *z]


def rasterize(mesh: MeshData, field: RecoveredField, axes: Sequence[Floats]) -> Floats:
    """Return the values on a grid, indexed by y, x and z; NaN outside the mesh."""
    if field.on_boundary:
        raise InputError(
            f"'{field.name}' is defined on a boundary only, which pixels cannot show. "
            "Export it as .csv or .vtu."
        )
    x, y, *z = axes
    values = transformed(field, field.values)
    image = np.empty([len(axis) for axis in (y, x, *z)])
    rows = max(1, _POINTS_PER_BLOCK // image[0].size)
    for top in range(0, len(y), rows):
        block = np.stack(np.meshgrid(x, y[top : top + rows], *z), axis=-1)
        located = locate(mesh, block.reshape(-1, mesh.dimension), snap=False)
        found = np.where(located.outside, np.nan, evaluate(mesh, values, field.location, located))
        image[top : top + rows] = physical(field, found).reshape(block.shape[:-1])
    return image


def transformed(field: RecoveredField, values: Floats) -> Floats:
    """Return what the model interpolates: the values or their logarithm."""
    return np.log(values) if field.logarithmic else values


def physical(field: RecoveredField, values: Floats) -> Floats:
    """Return values in physical units: the inverse of `transformed`."""
    return np.exp(values) if field.logarithmic else values


def positions(mesh: MeshData, location: str) -> Floats:
    """Return the nodes, or the mean of each cell's nodes."""
    if location == "node":
        return mesh.points
    return np.asarray(sum(mesh.points[nodes] for nodes in mesh.cells.T)) / mesh.cells.shape[1]


def bounding_box(mesh: MeshData) -> Floats:
    return np.column_stack([mesh.points.min(axis=0), mesh.points.max(axis=0)])


def pixel_centres(limits: Floats, count: int) -> Floats:
    low, high = limits
    return low + (np.arange(count) + 0.5) * (high - low) / count


def _as_points(points: ArrayLike, dimension: int) -> Floats:
    hint = f"Give a row of {dimension} numbers ({', '.join('xyz'[:dimension])}) for each point."
    try:
        coordinates = np.atleast_2d(np.asarray(points, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not a table of numbers. {hint}") from error
    if coordinates.size == 0:
        return np.empty((0, dimension))
    if coordinates.shape[1:] != (dimension,):
        raise InputError(f"The points have the shape {coordinates.shape}. {hint}")
    if (undefined := ~np.isfinite(coordinates).all(axis=1)).any():
        raise InputError(f"{_describe_points(coordinates, undefined)} not finite. {hint}")
    return coordinates


def _as_box(bounds: Bounds, dimension: int) -> Floats:
    try:
        box = np.asarray(bounds, dtype=float)
    except (TypeError, ValueError):
        box = np.empty((0, 0))
    if box.shape != (dimension, 2) or not (np.isfinite(box).all() and (np.diff(box) > 0).all()):
        pairs = ", ".join(f"({axis}min, {axis}max)" for axis in "xyz"[:dimension])
        raise InputError(f"Give the bounds as ({pairs}), with the smaller number first.")
    return box


def _describe_points(coordinates: Floats, chosen: ArrayLike) -> str:
    """Return the start of a sentence about the chosen points."""
    first, *others = np.flatnonzero(chosen)
    name = f"Point {first + 1} at ({', '.join(f'{value:.10g}' for value in coordinates[first])})"
    return f"{name} and {len(others)} more are" if others else f"{name} is"
