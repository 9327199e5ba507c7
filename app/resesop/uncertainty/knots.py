"""Knots: a bounded number of a field's points, from which its other values are interpolated.

The prior is a matrix only over the knots, so its cost does not grow with the mesh.
"""

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.reference import batches
from resesop.uncertainty.matern import correlation

# The most knots of one unknown.
MOST_KNOTS = 2000
# The knots are chosen from at most this many times as many random points.
CANDIDATES = 16
# Points count as one if they are closer than this share of their spacing, as on the lips of a slit.
COINCIDENT = 1e-3
# Spacings are varied by this share, so that rounding does not decide between equal distances.
TIE_BREAKER = 1e-6
# A value is interpolated from this many nearest knots for each dimension.
NEIGHBOURS = 4
# The interpolation is kriging, whose correlation length is this multiple of the distance to the
# farthest of those knots. So long a length makes it close to a spline.
KRIGING_LENGTH = 30.0
# The number of points that are interpolated at once, which bounds the temporary arrays.
POINTS_PER_BLOCK = 2**14


def choose_knots(points: Floats, spacings: Floats) -> Floats:
    """Choose each knot as far as possible from the earlier ones, in units of the local spacing.

    The knots are thus dense where the mesh is, as at wells and electrodes.
    """
    order = np.random.default_rng(0).permutation(len(points))[: CANDIDATES * MOST_KNOTS]
    axes = np.ascontiguousarray(points[order].T)
    scales = (spacings[order] * np.linspace(1, 1 + TIE_BREAKER, len(order))) ** -2.0
    squares = np.full(len(order), np.inf)
    chosen: list[int] = []
    while len(chosen) < MOST_KNOTS and squares.max() > COINCIDENT**2:
        chosen.append(knot := int(squares.argmax()))
        squares = np.minimum(squares, scales * sum((axis - axis[knot]) ** 2 for axis in axes))
    return points[order[chosen]]


def interpolation(knots: Floats, points: Floats) -> "scipy.sparse.csr_array":
    """Return the matrix that takes values at the knots to values at the points."""
    count = min(NEIGHBOURS * knots.shape[1], len(knots))
    distances, nearest = scipy.spatial.KDTree(knots).query(points, range(1, count + 1))
    weights = np.ones(nearest.shape)
    for block in batches(len(points) if count > 1 else 0, POINTS_PER_BLOCK):
        near, lengths = knots[nearest[block]], KRIGING_LENGTH * distances[block, -1:, None]
        between = np.linalg.norm(near[:, :, None] - near[:, None], axis=-1)
        loads = correlation(distances[block, :, None] / lengths)
        weights[block] = np.linalg.solve(correlation(between / lengths), loads)[..., 0]
    weights /= weights.sum(axis=1, keepdims=True)
    starts = count * np.arange(len(points) + 1)
    return scipy.sparse.csr_array(
        (weights.ravel(), nearest.ravel(), starts), (len(points), len(knots))
    )
