"""A value that a Python function gives."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pde_models.fem.profiles import Formula, Range, Times
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.objects import Given, digest_of
from resesop.errors import InputError, describe_point
from resesop.results.sampling import positions

# A function has no exact bounds. They are sampled at so many places over all boxes and spans,
_SAMPLES = 4096
# and at least at so many in each.
_LEAST_SAMPLES = 5
# Multiples of these irrational numbers spread the samples evenly over space and time.
_STRIDES = np.sqrt([2.0, 3.0, 5.0, 7.0])
# The components are counted at this many points, which no state has as many components as.
_PROBES = 37
_USAGE = (
    "Write it as f(x, y), with an array for each coordinate, or as f(x), where x[0] and x[1] are "
    "those arrays. A further argument named t is the time."
)


class _Function:
    """Calls a user's function with the coordinates and the time, in the way that it takes them.

    Its components are counted at some of `points`, which lie in the mesh.
    """

    def __init__(self, given: Given, points: Floats) -> None:
        dimension = points.shape[1]
        self._given, self._axes = given, list("xyz"[:dimension])
        names = _arguments(given.content, dimension)
        self.transient = "t" in names
        in_space = [name for name in names if name != "t"]
        self.varies_in_space = bool(in_space)
        if set(in_space) <= set(self._axes) and in_space != ["x"]:
            rows: list[int | slice] = list(map(self._axes.index, in_space))
        elif len(in_space) == 1 and in_space != ["z"] and in_space != ["y"]:
            rows = [slice(dimension)]
        elif len(in_space) == dimension and set(in_space).isdisjoint("xyz"):
            rows = list(range(dimension))
        else:
            raise InputError(
                f"The {given} takes ({', '.join(names)}), but the mesh is {dimension}D. {_USAGE}"
            )
        row_of = dict(zip(in_space, rows, strict=True)) | {"t": dimension}
        self._rows = [row_of[name] for name in names]
        self.components = 1
        self.components = len(self.values(np.resize(points, (_PROBES, dimension)), given.start))

    def values(self, points: Floats, time: Times) -> Floats:
        """Return a row of values for each component."""
        variables = np.array(np.broadcast_arrays(*points.T[: len(self._axes)], time), dtype=float)
        count = variables.shape[1]
        with np.errstate(all="ignore"):
            try:
                returned = self._call(variables)
            except Exception:  # It may be written for numbers, with `if` or `math`.
                returned = self._point_by_point(variables)
            # One number is a constant, unless it comes from a norm or a sum over all the points.
            if np.isscalar(returned) and (self._point_by_point(variables[:, :2]) != returned).any():
                returned = self._point_by_point(variables)
        is_list = isinstance(returned, list | tuple)
        is_vector = is_list and (self.components > 1 or len(returned) != count)
        try:
            rows = np.array(np.broadcast_arrays(*returned) if is_vector else returned)
            rows = rows[:, None] if is_vector and rows.ndim == 1 else rows
            is_valid = rows.ndim == 0 or rows.shape[-1] == count or is_vector
            if is_valid and rows.dtype.kind in "biuf" and rows.ndim <= 2:
                rows = np.atleast_2d(rows).astype(float)
                return np.array(np.broadcast_to(rows, (len(rows), count)))
        except ValueError:
            pass
        raise InputError(
            f"The {self._given} must return a real number for each of {count} points, but "
            f"returned {returned!r:.60}. {_USAGE}"
        )

    def at(self, component: int, points: Floats, time: Times) -> Floats:
        if not len(points):
            return np.zeros(0)
        values: Floats = self.values(points, time)[component]
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"The {self._given} returns {values[bad]} at "
                f"{describe_point(points[bad % len(points)])}. Make it finite there."
            )
        return values

    def bounds(self, component: int, boxes: Range, times: tuple[Times, Times]) -> Range:
        """Return the least and the greatest of samples. A narrow peak may lie between them."""
        low, high = (
            np.column_stack(np.broadcast_arrays(*corner.T[: len(self._axes)], time))
            for corner, time in zip(boxes, times, strict=True)
        )
        low, high = np.broadcast_arrays(low, high)
        if not len(low):
            return np.zeros(0), np.zeros(0)
        count = max(_LEAST_SAMPLES, _SAMPLES // len(low)) if (low != high).any() else 2
        shares = np.outer(np.arange(count), _STRIDES[: low.shape[1]]) % 1
        shares[-1] = 1
        places = np.vstack(low + shares[:, None] * (high - low))
        values = self.values(places[:, :-1], places[:, -1])[component].reshape(count, -1)
        return np.fmin.reduce(values), np.fmax.reduce(values)

    def _call(self, variables: Floats) -> Any:
        return self._given.content(*(variables[row].copy() for row in self._rows))

    def _point_by_point(self, variables: Floats) -> Any:
        try:
            return np.array([self._call(each) for each in variables.T]).T
        except Exception as error:
            raise InputError(f"The {self._given} fails: {error!r}. {_USAGE}") from error


def function_formulas(given: Given, points: Floats, takes_time: bool) -> list[Formula]:
    """Return a formula for each component. `points` are some of the mesh's."""
    function = _Function(given, points)
    if function.transient and not takes_time:
        raise InputError(
            f"The {given} takes the time t, but its value must not depend on it. Sources, "
            "conditions and known coefficients may, if the case has [time]."
        )
    return [_formula(function, component) for component in range(function.components)]


def digest_of_values(functions: list[Given], times: Floats, mesh: MeshData) -> str:
    """Return a hash of the values at the nodes and the cells' centres, at these times."""
    points = np.vstack([mesh.points, positions(mesh, "cell")])
    return digest_of([_digest(_Function(each, points), points, times) for each in functions])


def _digest(function: _Function, points: Floats, times: Floats) -> str:
    def digest(points: Floats, time: Times) -> str:
        # Single precision leaves out most of the differences between processors.
        with np.errstate(over="ignore"):
            return digest_of(function.values(points, time).astype(np.float32))

    if not function.varies_in_space:
        return digest(points[:1], np.append(times, np.linspace(times[0], times[-1], _SAMPLES)))
    return digest_of([digest(points, time) for time in times[: None if function.transient else 1]])


def _formula(function: _Function, component: int) -> Formula:
    at = partial(function.at, component)
    if not function.transient:
        return Formula(at)
    formula = Formula(at, transient=True, bounds=partial(function.bounds, component))
    if function.varies_in_space:
        return replace(formula, products=((formula, 1.0),))
    history = replace(formula, varies_in_space=False)
    return replace(history, products=((1.0, history),), histories=(history,))


def _arguments(function: Callable[..., Any], dimension: int) -> list[str]:
    """Return the names of the arguments that have no default."""
    try:
        parameters = inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
    except (TypeError, ValueError):  # as for NumPy's own functions
        return ["x"]
    names = [
        each.name
        for each in parameters
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        and each.default is each.empty
    ]
    takes_any = not names and any(each.kind is each.VAR_POSITIONAL for each in parameters)
    return list("xyz"[:dimension]) if takes_any else names
