"""The points of a rectilinear grid, among which those in a box are found without a tree."""

from collections.abc import Iterator, Sequence

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import batches


class Grid:
    """All combinations of the coordinates along each axis, which may be in any order.

    Points are numbered as the entries of an array that is indexed by x, y and z.
    """

    def __init__(self, axes: Sequence[Floats]) -> None:
        self.shape = tuple(len(axis) for axis in axes)
        coordinates = np.meshgrid(*axes, indexing="ij", copy=False)
        self.points = np.stack(coordinates, axis=-1).reshape(-1, len(axes))
        self._orders = [np.argsort(axis) for axis in axes]
        self._ascending = [np.sort(axis) for axis in axes]

    def intersections(self, lower: Floats, upper: Floats) -> Iterator[tuple[Indices, Indices]]:
        """Yield in batches the pairs (box, point in it), for corners as (dimension, boxes)."""
        firsts, widths = [], []
        for axis, low, high in zip(self._ascending, lower, upper, strict=True):
            firsts.append(axis.searchsorted(low, "left"))
            widths.append(axis.searchsorted(high, "right") - firsts[-1])
        counts = np.prod(widths, axis=0)
        ends = np.cumsum(counts)
        starts = ends - counts
        for batch in batches(int(ends[-1])):
            pairs = np.arange(batch.start, batch.stop)
            boxes = ends.searchsorted(pairs, "right")
            in_box, points = pairs - starts[boxes], np.zeros_like(pairs)
            for order, first, width in zip(self._orders, firsts, widths, strict=True):
                in_box, along = np.divmod(in_box, width[boxes])
                points = points * len(order) + order[first[boxes] + along]
            yield boxes, points
