"""Simulated readings at points, laid out as the case's data file."""

from collections import Counter

import numpy as np

from pde_models.geometry.mesh_data import MeshData
from resesop.case.points import PointsCase
from resesop.data.measurements import Columns, with_headings
from resesop.families.points.columns import NAMES
from resesop.problem.grading import on_source


def as_data_file(case: PointsCase, readings: Columns, mesh: MeshData) -> Columns:
    """Return the columns under the headings of data.columns, and in its layout."""
    columns = {name: readings[name] for name in NAMES if name in readings}
    if not case.data:
        return _off_sources(case, mesh, columns)
    order = np.argsort(readings["row"], kind="stable")
    columns = {name: each[order] for name, each in columns.items()}
    if case.data.sensors:  # They have the places, and data.columns may name their headings.
        columns = {name: each for name, each in columns.items() if name not in "xyz"}
    headings = case.data.columns
    if isinstance(values := headings.get("value"), list):
        sigmas = headings.get("sigma", "sigma")
        columns = _by_component(columns, values, sigmas)
    return with_headings(columns, headings)


def _off_sources(case: PointsCase, mesh: MeshData, columns: Columns) -> Columns:
    """Leave out the nodes of a whole field at which the state is infinite."""
    if not any(each.point_sources for each in case.experiment):
        return columns
    points = np.column_stack([columns[axis] for axis in "xyz"[: mesh.dimension]])
    numbers = {name: number for number, name in enumerate(case.experiment_names)}
    experiments = np.array([numbers[name] for name in columns["experiment"].tolist()])
    kept = ~on_source(case, mesh, points, experiments)
    return {name: each[kept] for name, each in columns.items()}


def _by_component(columns: Columns, values: list[str], sigmas: str | list[str]) -> Columns:
    """Give each component a column. Readings that differ only in it share a row."""
    component = columns.get("component", np.zeros(len(columns["value"]), int))
    shared = {
        name: each
        for name, each in columns.items()
        if name not in ("value", "component") and (name != "sigma" or isinstance(sigmas, str))
    }
    labels = zip(*(each.tolist() for each in shared.values()), strict=True)
    repeats: Counter[object] = Counter()
    rows: dict[object, int] = {}
    row_of = []
    for label, number in zip(labels, component.tolist(), strict=True):
        repeats[label, number] += 1
        row_of.append(rows.setdefault((label, repeats[label, number]), len(rows)))
    first, row = np.unique(row_of, return_index=True)[1], np.array(row_of)
    wide = {name: each[first] for name, each in shared.items()}
    for name, headings in ("value", values), ("sigma", [] if isinstance(sigmas, str) else sigmas):
        for number, heading in enumerate(headings):
            cells, own = wide.setdefault(heading, np.full(len(rows), np.nan)), component == number
            cells[row[own]] = columns[name][own]
    return wide
