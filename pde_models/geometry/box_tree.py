"""A tree of bounding boxes that answers many queries at once.

SciPy's KD-tree knows only points and balls, which fit stretched cells badly.
"""

from collections.abc import Iterator

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import batches


class BoxTree:
    """A complete binary tree over boxes, each given by its corners as (dimension, boxes)."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        count = lower.shape[1]
        self._order = _median_order(lower + upper)
        # The padding is empty boxes, which meet nothing.
        padding = ((0, 0), (0, len(self._order) - count))
        lower = np.pad(lower, padding, constant_values=np.inf).take(self._order, axis=1)
        upper = np.pad(upper, padding, constant_values=-np.inf).take(self._order, axis=1)
        self._levels = [(lower, upper)]
        while lower.shape[1] > 1:
            lower = np.minimum(lower[:, ::2], lower[:, 1::2])
            upper = np.maximum(upper[:, ::2], upper[:, 1::2])
            self._levels.append((lower, upper))

    def pairs(
        self, lower: Floats, upper: Floats, reach: Floats | None = None
    ) -> Iterator[tuple[Indices, Indices]]:
        """Yield in batches the pairs (query, box) that meet, or lie within the query's reach."""
        top, everything = len(self._levels) - 1, np.arange(lower.shape[1])
        pending = [
            (top, everything[b], np.zeros_like(everything[b])) for b in batches(len(everything))
        ]
        while pending:
            level, queries, boxes = pending.pop()
            gaps = [
                np.maximum(own_lower[boxes] - high[queries], low[queries] - own_upper[boxes])
                for own_lower, own_upper, low, high in zip(
                    *self._levels[level], lower, upper, strict=True
                )
            ]
            if reach is None:
                near = np.maximum.reduce(gaps) <= 0
            else:
                near = sum(gap.clip(0) ** 2 for gap in gaps) <= reach[queries] ** 2
            kept = np.flatnonzero(near)
            queries, boxes = queries[kept], boxes[kept]
            if level:
                queries, boxes = np.tile(queries, 2), np.concatenate([2 * boxes, 2 * boxes + 1])
                pending += [(level - 1, queries[b], boxes[b]) for b in batches(len(boxes))]
            elif len(boxes):
                yield queries, self._order[boxes]


def _median_order(centres: Floats) -> Indices:
    """Order points, padded to a power of two, by halving each run along its widest axis."""
    dimension, count = centres.shape
    order = np.arange(1 << (count - 1).bit_length())
    centres = centres.take(order % count, axis=1)
    runs = 1
    while (length := len(order) // runs) > 4:
        grouped = centres.reshape(dimension, runs, length)
        # A few members tell well enough which axis is the widest.
        sample = grouped[:, :, :: max(length // 16, 1)].transpose(2, 0, 1).copy()
        keys = grouped[np.ptp(sample, axis=0).argmax(axis=0), np.arange(runs)]
        moves = (keys.argpartition(length // 2, axis=1) + length * np.arange(runs)[:, None]).ravel()
        order, centres, runs = order[moves], centres.take(moves, axis=1), 2 * runs
    return order
