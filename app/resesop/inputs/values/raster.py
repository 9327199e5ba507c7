"""A value that is multilinear between the centres of pixels."""

from itertools import product
from pathlib import Path

import numpy as np
import scipy

from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError, describe_point
from resesop.inputs.values.coverage import allowed_gaps, not_reached

_EDGE_TOLERANCE = 1e-6  # a point within this share of a pixel from its edge is also in the next
_FILLED_PIXELS = 2  # how far values are copied into empty pixels outside the mesh


class Raster:
    """Interpolates between the pixels' centres, and follows the slope from there to the edge.

    Args:
        path: The file.
        values: Indexed by x, y and z in ascending order, with NaN for an empty pixel. If it has
            fewer axes than the mesh, the value is constant along the others.
        box: The pixels' outer edges, as (lower and upper, axes).
        mesh: The mesh on which it is to be evaluated.
    """

    def __init__(self, path: Path | str, values: Floats, box: Floats, mesh: MeshData) -> None:
        self._path, self._box = path, box
        self._pixel = (box[1] - box[0]) / values.shape
        self._gaps = allowed_gaps(np.ptp(mesh.points, axis=0)[: values.ndim], box)
        if values.ndim == mesh.dimension:
            values = self._filled_outside(values, mesh)
        for axis in range(values.ndim):
            values = _with_margin(values, axis)
        self._known, self._values = ~np.isnan(values), np.nan_to_num(values)

    def at(self, points: Floats) -> Floats:
        """Return the value at each of the mesh's points."""
        axes = range(len(self._pixel))
        inside = points[:, axes].clip(*self._box)
        gaps = np.linalg.norm((points[:, axes] - inside) / self._gaps, axis=1)
        if (gaps > 1).any():
            cure = "Check the units and the origin, or use a larger raster."
            raise not_reached(self._path, points[gaps.argmax()], axes, self._box, cure)
        indices = ((inside - self._box[0]) / self._pixel + 0.5).T  # the margin has the index 0
        covered = np.zeros(len(points), dtype=bool)
        for shift in product((-_EDGE_TOLERANCE, _EDGE_TOLERANCE), repeat=len(axes)):
            covered |= self._known[tuple(np.rint(indices + np.c_[list(shift)]).astype(int))]
        if not covered.all():
            raise InputError(
                f"{self._path} has NODATA or NaN at the point "
                f"{describe_point(points[covered.argmin()])} of the mesh. Fill its gaps."
            )
        # Dividing by the weights leaves the empty pixels out.
        total, weight = (
            scipy.ndimage.map_coordinates(each, indices, output=float, order=1)
            for each in (self._values, self._known)
        )
        return total / weight

    def _filled_outside(self, values: Floats, mesh: MeshData) -> Floats:
        """Fill the empty pixels that the mesh only grazes, as in the export of a round mesh."""
        if not (empty := np.isnan(values)).any():
            return values
        distance, nearest = scipy.ndimage.distance_transform_edt(empty, return_indices=True)
        rim = np.argwhere(empty & (distance <= _FILLED_PIXELS))
        centres = self._box[0] + (rim + 0.5) * self._pixel
        outside = tuple(rim[locate(mesh, centres, snap=False).outside].T)
        filled = values.copy()
        filled[outside] = values[tuple(nearest[:, *outside])]
        return filled


def _with_margin(values: Floats, axis: int) -> Floats:
    """Add a pixel at both ends of an axis, which continues the slope there."""
    layers = np.moveaxis(values, axis, 0)
    has_one_sign = np.nanmin(values) >= 0 or np.nanmax(values) <= 0

    def continued(outermost: Floats) -> Floats:
        # The gentler of the last two slopes, so that a step does not overshoot.
        steps = -np.diff(outermost, axis=0) if len(outermost) > 1 else np.zeros_like(outermost)
        step = np.nan_to_num(np.median([steps[0], steps[-1], 0 * steps[0]], axis=0))
        margin = outermost[0] + step
        # A conductivity, for one, must not change its sign.
        return np.where(has_one_sign & (margin * outermost[0] <= 0), 0 * margin, margin)

    return np.moveaxis(
        np.concatenate([[continued(layers[:3])], layers, [continued(layers[:-4:-1])]]), 0, axis
    )
