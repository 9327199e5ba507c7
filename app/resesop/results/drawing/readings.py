"""What the pictures need to know of a result's readings, and of its point sources."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.results.drawing.panels import shorten
from resesop.results.misfits import misfits_of
from resesop.results.result import Result

# The rows that have the same entries in some columns, with those entries by column.
type Group = tuple[dict[str, Any], Indices]

_KINDS_AT_POINTS = ("value", "gradient", "flux")


class Readings:
    """The columns of a result's readings, with their misfits and their places."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.columns = result.readings
        self.rows = np.arange(len(self.columns["value"]))
        self.has_sigma = "sigma" in self.columns

    @cached_property
    def misfit(self) -> Floats:
        """Measured minus predicted, in units of sigma where that is given."""
        return misfits_of(self.columns)

    @property
    def misfit_label(self) -> str:
        return "(measured − predicted) / σ" if self.has_sigma else "measured − predicted"

    @property
    def misfit_units(self) -> tuple[str, ...]:
        """The columns by which misfits must be kept apart, because their units differ."""
        return () if self.has_sigma else ("quantity",)

    def flagged(self, column: str) -> Mask:
        """Return a boolean column, or all False if there is no such column."""
        return np.asarray(self.columns.get(column, np.zeros(len(self.rows), bool)), bool)

    def grouped(self, names: Sequence[str], rows: Indices | None = None) -> list[Group]:
        """Split rows by those of the named columns that exist, in the order of first appearance."""
        rows = self.rows if rows is None else rows
        names = [name for name in names if name in self.columns]
        parts = split(rows, [self.columns[name][rows] for name in names])
        return [({name: self.columns[name][part[0]] for name in names}, part) for part in parts]

    @cached_property
    def at_sensors(self) -> Indices:
        """The rows that were read at a point: not of a whole field, nor of a group."""
        if self._result.summary.get("observed") == "field" or "x" not in self.columns:
            return self.rows[:0]
        if "quantity" not in self.columns:
            return self.rows
        return self.rows[~np.isin(self.columns["quantity"], list(self.groups_read))]

    @cached_property
    def groups_read(self) -> dict[str, str]:
        """For each quantity that is not read at points, what it is, such as 'outflow of left'."""
        quantities = self._result.case.get("data", {}).get("quantities", {})
        return {
            name: f"{each['kind']} of {each.get('group', 'the domain')}"
            for name, each in quantities.items()
            if each.get("kind", "value") not in _KINDS_AT_POINTS
        }

    def places(self, rows: Indices) -> Floats:
        """Return the coordinates of readings at sensors."""
        axes = "xyz"[: self._result.mesh.dimension]
        if not len(rows):
            return np.empty((0, len(axes)))
        return np.column_stack([self.columns[axis][rows] for axis in axes])

    @cached_property
    def sources(self) -> Floats:
        """The places of the point sources of all experiments."""
        mesh = self._result.mesh
        named = mesh.node_groups | mesh.point_groups
        by_number = mesh.boundary_numbers | mesh.point_numbers
        places = [np.empty((0, mesh.dimension))]
        for experiment in self._result.case.get("experiment", []):
            for at in (source["at"] for source in experiment.get("point_sources", [])):
                if not isinstance(at, str):
                    places.append(np.reshape(at, (1, -1)))
                elif (name := at if at in named else by_number.get(at)) in named:
                    places.append(mesh.points[named[name]])
        return np.unique(np.vstack(places), axis=0)

    @cached_property
    def sensors_and_sources(self) -> Floats:
        return np.vstack([self.places(self.at_sensors), self.sources])


def split(rows: Indices, columns: Sequence[NDArray[Any]]) -> list[Indices]:
    """Split rows into those that agree in all the columns, in the order of first appearance."""
    if not len(rows):
        return []
    # Equal entries mostly come in runs, so only the first row of each run is sorted.
    differs = np.zeros(len(rows) - 1, dtype=bool)
    for column in columns:
        differs |= column[1:] != column[:-1]
    starts = np.flatnonzero(np.r_[True, differs])
    label = np.zeros(len(starts), dtype=np.int64)
    for column in columns:
        numbers = np.unique(column[starts], return_inverse=True)[1]
        label = np.unique(label * len(starts) + numbers, return_inverse=True)[1]
    label = np.repeat(label, np.diff(starts, append=len(rows)))
    parts = np.split(rows[np.argsort(label, kind="stable")], np.cumsum(np.bincount(label))[:-1])
    return sorted(parts, key=lambda part: part[0])


def titled(title: str, key: dict[str, Any]) -> str:
    """Return a title such as 'Misfit: head, component 1' for a group's entries."""
    names = [
        f"component {entry}" if column == "component" else shorten(str(entry), 14)
        for column, entry in key.items()
    ]
    return ": ".join(filter(None, [title, ", ".join(filter(None, names))]))


def root_mean_square(values: Floats) -> float:
    """Return that of the finite values, or 0 if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else 0.0
