"""A value that is linear between scattered points. They may lie along a line or in a plane."""

from collections.abc import Sequence

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.surface import nearest_on_boundary
from resesop.errors import InputError, describe_point
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.values.coverage import allowed_gaps, not_reached

# Points are flat in a direction in which they spread over less than this share of the allowed gap.
_FLAT = 0.5


class Scattered:
    """Interpolates within the points' convex hull, and takes its nearest point just outside.

    Args:
        path: The table.
        axes: The mesh's axes that it has a column for. The value is constant along the others.
        points: Its coordinates along these.
        values: The value at each point.
        rows: The row of each point.
        mesh_sizes: The mesh's extent along each of its axes.
    """

    def __init__(
        self,
        path: TableSource,
        axes: Sequence[int],
        points: Floats,
        values: Floats,
        rows: Indices,
        mesh_sizes: Floats,
    ) -> None:
        self._path, self._axes = path, list(axes)
        self._points, self._values = _distinct(path, points, values, rows)
        self._gaps = allowed_gaps(mesh_sizes[self._axes], self._points)
        self._centre = self._points.mean(axis=0)
        self._basis = _spanned_directions(self._points - self._centre, self._gaps)
        self._local = (self._points - self._centre) @ self._basis
        on_a_line = self._basis.shape[1] <= 1
        self._triangulation = None if on_a_line else scipy.spatial.Delaunay(self._local)

    def at(self, points: Floats) -> Floats:
        """Return the value at each of the mesh's points."""
        offsets = points[:, self._axes] - self._centre
        values, nearest = self._nearest_in_hull(offsets @ self._basis)
        gaps = np.linalg.norm((offsets - nearest @ self._basis.T) / self._gaps, axis=1)
        if (gaps > 1).any():
            cure = "Check the units, or add points so that they enclose this one."
            if self._basis.shape[1] < len(self._axes):
                cure = (
                    f"Its points lie {'in a plane' if self._triangulation else 'along a line'}. "
                    "Check the units, add points, or remove the column of a coordinate on which "
                    "the value does not depend."
                )
            raise not_reached(self._path, points[gaps.argmax()], self._axes, self._points, cure)
        return values

    def _nearest_in_hull(self, local: Floats) -> tuple[Floats, Floats]:
        """Return the values at the nearest points of the hull, and those points."""
        if self._triangulation is None:
            order = np.argsort(self._local[:, 0], kind="stable")
            along = self._local[order, 0]
            return np.interp(local[:, 0], along, self._values[order]), local.clip(*along[[0, -1]])
        values = scipy.interpolate.LinearNDInterpolator(self._triangulation, self._values)(local)
        nearest, outside = local.copy(), np.isnan(values)
        if outside.any():
            simplices = self._triangulation.simplices.astype(np.int64)
            hull = MeshData(
                self._local, simplices, "triangle" if local.shape[1] == 2 else "tetrahedron"
            )
            cells, reference, _ = nearest_on_boundary(hull, local[outside])
            weights = element_of(hull).basis(reference)
            values[outside] = np.vecdot(weights, self._values[simplices[cells]])
            nearest[outside] = np.einsum("pn,pnx->px", weights, self._local[simplices[cells]])
        return values, nearest


def _distinct(
    path: TableSource, points: Floats, values: Floats, rows: Indices
) -> tuple[Floats, Floats]:
    """Return each point once, in an order that is independent of the table's."""
    distinct, first, numbers = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if len(differing := np.flatnonzero(values != values[first][numbers])):
        later = differing[0]
        raise InputError(
            f"{path}, rows {rows[first[numbers[later]]]} and {rows[later]}: the point "
            f"{describe_point(points[later])} has two values. Keep one, or their mean. If they "
            "differ in a further coordinate or in time, give its heading in `columns`."
        )
    if len(distinct) == 1:
        raise InputError(f"{path} has only one point. Add rows, or give the value as a number.")
    return distinct, values[first]


def _spanned_directions(offsets: Floats, gaps: Floats) -> Floats:
    """Return orthonormal columns that span the line, plane or space in which the points lie."""
    scaled = offsets / gaps
    directions = np.linalg.svd(scaled, full_matrices=False)[2]
    spanned = directions[np.ptp(scaled @ directions.T, axis=0) > _FLAT]
    if len(spanned) == len(gaps):
        return np.eye(len(gaps))
    return np.linalg.qr((spanned * gaps).T)[0]
