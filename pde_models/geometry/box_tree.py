"""A tree of bounding boxes that answers many queries at once.

SciPy's KD-tree supports only points and balls, which enclose stretched cells poorly.
"""

from collections.abc import Iterator

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import batches

_UNSORTED_GROUP = 4  # groups of at most this many boxes are not sorted further
_AXIS_SAMPLES = 16  # points of a group from which its widest axis is estimated


class BoxTree:
    """A complete binary tree over boxes, each given by its corners as (dimension, boxes)."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        count = lower.shape[1]
        self._order = _median_order(lower + upper)
        # Pad to a power of two with empty boxes, which intersect nothing.
        padding = ((0, 0), (0, len(self._order) - count))
        lower = np.pad(lower, padding, constant_values=np.inf).take(self._order, axis=1)
        upper = np.pad(upper, padding, constant_values=-np.inf).take(self._order, axis=1)
        self._levels = [(lower, upper)]
        while lower.shape[1] > 1:
            lower = np.minimum(lower[:, ::2], lower[:, 1::2])
            upper = np.maximum(upper[:, ::2], upper[:, 1::2])
            self._levels.append((lower, upper))

    def intersections(
        self, lower: Floats, upper: Floats, radius: Floats | None = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """Yield in batches the pairs (query, box) that intersect, or are at most `radius` apart."""
        top, all_queries = len(self._levels) - 1, np.arange(lower.shape[1])
        pending = [
            (top, all_queries[b], np.zeros_like(all_queries[b])) for b in batches(len(all_queries))
        ]
        while pending:
            level, queries, boxes = pending.pop()
            gaps = [
                np.maximum(box_lower[boxes] - high[queries], low[queries] - box_upper[boxes])
                for box_lower, box_upper, low, high in zip(
                    *self._levels[level], lower, upper, strict=True
                )
            ]
            if radius is None:
                near = np.maximum.reduce(gaps) <= 0
            else:
                near = sum(gap.clip(0) ** 2 for gap in gaps) <= radius[queries] ** 2
            kept = np.flatnonzero(near)
            queries, boxes = queries[kept], boxes[kept]
            if level:
                queries, boxes = np.tile(queries, 2), np.concatenate([2 * boxes, 2 * boxes + 1])
                pending += [(level - 1, queries[b], boxes[b]) for b in batches(len(boxes))]
            elif len(boxes):
                yield queries, self._order[boxes]


def _median_order(centres: Floats) -> Indices:
    """Order points, padded to a power of two, by halving each group along its widest axis."""
    dimension, count = centres.shape
    order = np.arange(1 << (count - 1).bit_length())
    centres = centres.take(order % count, axis=1)
    groups = 1
    while (length := len(order) // groups) > _UNSORTED_GROUP:
        grouped = centres.reshape(dimension, groups, length)
        sample = grouped[:, :, :: max(length // _AXIS_SAMPLES, 1)].transpose(2, 0, 1).copy()
        keys = grouped[np.ptp(sample, axis=0).argmax(axis=0), np.arange(groups)]
        permutation = (
            keys.argpartition(length // 2, axis=1) + length * np.arange(groups)[:, None]
        ).ravel()
        order, centres, groups = order[permutation], centres.take(permutation, axis=1), 2 * groups
    return order
