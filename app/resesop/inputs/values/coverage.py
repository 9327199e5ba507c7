"""How far beyond its file a value may be taken, and the error for a point that is farther."""

from collections.abc import Sequence

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.errors import InputError, describe_point
from resesop.inputs.memory_tables import TableSource

# A value may be taken beyond its file's points by this share of the extent, because two outlines of
# one curved body differ a little.
LARGEST_GAP = 0.02


def allowed_gaps(mesh_sizes: Floats, points: Floats) -> Floats:
    """Return the gap allowed along each axis, given the mesh's sizes and the file's points."""
    return LARGEST_GAP * np.minimum(mesh_sizes, np.ptp(points, axis=0).max())


def not_reached(
    path: TableSource | str, point: Floats, axes: Sequence[int], covered: Floats, cure: str
) -> InputError:
    """Return the error for a point beyond the points `covered`, whose columns are these axes."""
    spans = (
        f"{'xyz'[axis]} from {values.min():.10g} to {values.max():.10g}"
        for axis, values in zip(axes, covered.T, strict=True)
    )
    return InputError(
        f"{path} does not reach the point {describe_point(point)} of the mesh, and values are not "
        f"extrapolated. It has {' and '.join(spans)}. {cure}"
    )
