"""A recovered field's values at points or times, and on regular grids."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pde_models.geometry.grid import Grid
from pde_models.geometry.locate import evaluate, locate, locate_grid
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.reference import batches
from resesop.errors import InputError, suggest
from resesop.results.result import Bounds, RecoveredField, Result

MAX_PIXELS = {1: 10**7, 2: 10_000, 3: 512}  # per side, by dimension: at most about 1 GB
_MAX_COORDINATE = 1e100  # `locate` refuses points much farther out than this
_POINTS_PER_BLOCK = 2**21  # points located at once, which bounds the memory that a grid takes
_MIN_BOUNDARY_WEIGHT = 0.5  # least interpolation weight of boundary nodes at a boundary point
_TIME_TOLERANCE = 1e-9  # share of its span by which rounding may put a time outside a function


def choose_field(result: Result, name: str | None) -> RecoveredField:
    if name is None and len(result.fields) == 1:
        return next(iter(result.fields.values()))
    if name is None:
        raise InputError(f"The result has several fields. Name one: {', '.join(result.fields)}.")
    if name not in result.fields:
        raise InputError(f"The result has no field '{name}'. {suggest(name, result.fields)}")
    return result.fields[name]


def axis_names(mesh: MeshData, field: RecoveredField) -> list[str]:
    """Return the names of the coordinates on which the field depends."""
    return list("xyz"[: mesh.dimension]) if field.times is None else ["time"]


def sample(mesh: MeshData, field: RecoveredField, points: ArrayLike) -> Floats:
    if field.times is not None:
        return _sample_in_time(field, field.times, points)
    coordinates = _as_points(points, axis_names(mesh, field))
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
    return [pixel_centres(ends, pixels)[:: -1 if axis == 1 else 1] for axis, ends in enumerate(box)]


def rasterize(mesh: MeshData, field: RecoveredField, axes: Sequence[Floats]) -> Floats:
    """Return the values on a grid, indexed by y, x and z; NaN outside the mesh."""
    if field.times is not None:
        raise InputError(
            f"'{field.name}' is a function of time, which pixels cannot show. "
            "Sample it at times, or export it as .csv or .mat."
        )
    if field.on_boundary:
        raise InputError(
            f"'{field.name}' is defined on a boundary only, which pixels cannot show. "
            "Export it as .csv or .vtu."
        )
    values = transformed(field, field.values)
    order = [1, 0, 2][: len(axes)] if len(axes) > 1 else [0]  # swaps x and y, and swaps them back
    image = np.empty([len(axes[axis]) for axis in order])
    by_x = image.transpose(order)
    for block in batches(len(by_x), max(1, _POINTS_PER_BLOCK // by_x[0].size)):
        grid = Grid([axes[0][block], *axes[1:]])
        located = locate_grid(mesh, grid)
        found = np.where(located.outside, np.nan, evaluate(mesh, values, field.location, located))
        by_x[block] = physical(field, found).reshape(grid.shape)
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
    return np.array([(axis.min(), axis.max()) for axis in mesh.points.T])


def pixel_centres(limits: Floats, count: int) -> Floats:
    low, high = limits
    return low + (np.arange(count) + 0.5) * (high - low) / count


def _sample_in_time(field: RecoveredField, known: Floats, times: ArrayLike) -> Floats:
    wanted = _as_points(times, ["time"])[:, 0]
    first, last = known[[0, -1]]
    outside = np.abs(wanted - wanted.clip(first, last)) > _TIME_TOLERANCE * (last - first)
    if outside.any():
        raise InputError(
            f"{_describe_points(wanted[:, None], outside)} outside the times of '{field.name}', "
            f"which run from {first:.10g} to {last:.10g}. Give times in that span, and in its unit."
        )
    return physical(field, np.interp(wanted, known, transformed(field, field.values)))


def _as_points(points: ArrayLike, names: Sequence[str]) -> Floats:
    dimension = len(names)
    numbers = "one number" if dimension == 1 else f"a row of {dimension} numbers"
    hint = f"Give {numbers} ({', '.join(names)}) for each point."
    try:
        given = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not a table of numbers. {hint}") from error
    coordinates = given[:, None] if given.ndim == dimension == 1 else np.atleast_2d(given)
    if coordinates.size == 0:
        return np.empty((0, dimension))
    if coordinates.shape[1:] != (dimension,):
        raise InputError(f"The points have the shape {coordinates.shape}. {hint}")
    if (undefined := ~np.isfinite(coordinates).all(axis=1)).any():
        raise InputError(f"{_describe_points(coordinates, undefined)} not finite. {hint}")
    return coordinates


def _as_box(bounds: Bounds, dimension: int) -> Floats:
    try:
        box = np.atleast_2d(np.asarray(bounds, dtype=float))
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
