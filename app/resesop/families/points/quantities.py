"""What each reading measures: its entry of data.quantities, its component and its point."""

import logging

import numpy as np

from pde_models.errors import ModelError
from pde_models.geometry.groups import boundary_facets, region_cells
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from resesop.case.points import PointsData, Quantity
from resesop.errors import InputError
from resesop.families.points.columns import KEY, indices_of
from resesop.inputs.columns import listed
from resesop.inputs.tables import Table

logger = logging.getLogger(__name__)

# Kinds that have the unit of another.
SAME_UNIT = {"mean": "value"}


def quantities_of(table: Table, data: PointsData) -> Indices:
    """Return each reading's index in data.quantities, or 0 if that is empty."""
    first = np.zeros(len(table.rows), dtype=np.int64)
    if not data.quantities:
        _warn_of_several(table)
        return first
    names = list(data.quantities)
    if "quantity" in table.columns:
        needed = (table.columns["quantity"] != "") | (len(names) > 1)
        return np.maximum(indices_of(table, "quantity", names, "data.quantities", needed), 0)
    if len(names) > 1:
        raise InputError(
            f"{table.path}: there is no column 'quantity' among the headings "
            f"{listed(table.headings)}. Add one, here or to a file given as data.sensors, that "
            f"names one of data.quantities ({listed(names)}), or name its heading in {KEY}."
        )
    return first


def components_of(table: Table, data: PointsData, quantity: Indices) -> Floats:
    """Return each reading's component, or NaN if neither its row nor its quantity has one."""
    defaults = np.array([each.component for each in _entries(data)], dtype=float)[quantity]
    own = table.columns.get("component", defaults)
    return np.where(np.isnan(own), defaults, own)


def at_points(data: PointsData | None, quantity: Indices) -> Mask:
    """Tell which readings are taken at a point, and not of a group."""
    return np.array([each.at_points for each in _entries(data)])[quantity]


def points_of(table: Table, data: PointsData, quantity: Indices, mesh: MeshData) -> Floats:
    """Return each reading's point. That of a group is the mean of its nodes."""
    axes, absent = "xyz"[: mesh.dimension], np.full(len(table.rows), np.nan)
    points = np.column_stack([table.columns.get(axis, absent) for axis in axes])
    for number, (name, each) in enumerate(data.quantities.items()):
        if not each.at_points and number in quantity:
            points[quantity == number] = mesh.points[_nodes(mesh, name, each.group)].mean(axis=0)
    for axis, values in zip(axes, points.T, strict=True):
        if data.sensors:
            cure = "Give its sensor that coordinate in data.sensors."
        elif axis in table.columns:
            cure = "Fill in the cell."
        else:
            cure = f"Add the column, or name one of {listed(table.headings)} in {KEY}."
        table.refuse(axis, np.isnan(values), f"this reading is at a point and needs {axis}. {cure}")
    return points


def require_comparable(table: Table, data: PointsData, quantity: Indices) -> None:
    """Refuse readings in different units, unless their standard deviations relate them."""
    kinds = sorted({_entries(data)[number].kind for number in np.unique(quantity)})
    has_column = "sigma" in table.columns and data.sigma is None
    if len({SAME_UNIT.get(k, k) for k in kinds}) > 1 and not (has_column or data.relative_sigma):
        raise InputError(
            f"{table.path} mixes readings of the kinds {', '.join(kinds)}, which have different "
            "units. Give each reading's standard deviation in a column sigma, without data.sigma, "
            "or set data.relative_sigma."
        )


def _entries(data: PointsData | None) -> list[Quantity]:
    return list(data.quantities.values()) if data and data.quantities else [Quantity()]


def _nodes(mesh: MeshData, name: str, group: str | None) -> Indices:
    if group is None:
        return np.arange(len(mesh.points))
    try:
        return np.unique(boundary_facets(mesh, group))
    except ModelError as error:
        if group in mesh.regions or group in mesh.region_numbers:
            return np.unique(mesh.cells[region_cells(mesh, group)])
        if group in mesh.point_groups:
            return mesh.point_groups[group]
        regions = f" Its regions are {', '.join(mesh.regions)}." if mesh.regions else ""
        raise InputError(f"data.quantities.{name}.group: {error}{regions}") from None


def _warn_of_several(table: Table) -> None:
    if (names := table.columns.get("quantity")) is None:
        return
    components = np.nan_to_num(table.columns.get("component", np.zeros(len(names))))
    for component in np.unique(components):
        found = np.unique(names[(components == component) & (names != "")]).tolist()
        if len(found) > 1:
            logger.warning(
                "%s: the column quantity names %s, but all rows are taken as values of the state. "
                "If some are not, say what each name measures in data.quantities, as in "
                '{ head = {}, discharge = { kind = "outflow", group = "right" } }.',
                *(table.path, listed(found)),
            )
            return
