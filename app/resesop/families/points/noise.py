"""Estimate the noise from the part of the readings that no signal can explain.

Each estimate fits small groups of readings by a basis of the possible signals, and pools the
residuals. It detects only noise that is independent from one reading to the next.
"""

import math
from itertools import product

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.data.noise import Estimate

# An estimate with fewer degrees of freedom than this is too uncertain for a stopping rule.
LEAST_FREEDOM = 30
# If the linear fit leaves less than this share of the sum of squares, the readings are taken to be
# simulated without noise.
EXACTLY_LINEAR = 1e-20
# Terms of a fit count as dependent where their singular values are below this share of the largest.
RANK_TOLERANCE = 1e-7
# Roughness is estimated only from series with at least this many readings.
LEAST_IN_SERIES = 100
# The most series from which roughness is estimated.
MOST_SERIES = 50
# The most patches of neighbouring readings that are fitted, over all series.
MOST_PATCHES = 500
# Each patch is fitted twice: (the polynomial's degree, the number of readings for each term).
FITS = ((3, 1.6), (4, 2.5))
# The noise levels from the two fits must agree to within this factor.
AGREEMENT = 1.15
# The estimate must be at least this many times the roughness of a signal without noise.
SMOOTH_MARGIN = 2
# The standard deviation of the values must be at least this many times the estimate.
SPREAD_MARGIN = 2
# The roughness estimate counts one degree of freedom for this many readings.
READINGS_PER_FREEDOM = 2
# The most degrees of freedom that the roughness estimate counts.
MOST_FREEDOM = 3 * MOST_PATCHES


def from_repeats(values: Floats, sigma: Floats, repeats: Indices) -> Estimate | None:
    """Estimate from the scatter of readings that have the same number in `repeats`."""
    _, first, group = np.unique(repeats, return_index=True, return_inverse=True)
    offsets, weights = values - values[first][group], sigma**-2.0
    means = np.bincount(group, weights * offsets) / np.bincount(group, weights)
    squares = np.bincount(group, weights * (offsets - means[group]) ** 2)
    # Readings that agree to the last digit are more likely copies than repeats.
    freedom = (np.bincount(group) - 1)[squares > 0].sum()
    return _pooled("repeats", squares.sum(), int(freedom))


def from_linearity(values: Floats, sigma: Floats, sites: Indices, mix: Floats) -> Estimate | None:
    """Estimate from linear relations between the experiments' readings at each site.

    There the signal is a combination of the columns of `mix`, which has a row for each reading.
    """
    squares, freedom = 0.0, 0
    order, counts = np.argsort(sites, kind="stable"), np.bincount(sites)
    for count in np.unique(counts[counts > 1]):
        groups = order[counts[sites[order]] == count].reshape(-1, count)
        group_squares, group_freedom = _fit_residual(mix[groups], values[groups], sigma[groups])
        squares, freedom = squares + group_squares, freedom + group_freedom
    exact = squares <= EXACTLY_LINEAR * np.sum((values / sigma) ** 2)
    return None if exact else _pooled("linearity", squares, freedom)


def from_roughness(
    values: Floats, sigma: Floats, series: Indices, places: Floats, smooth: Floats
) -> Estimate | None:
    """Estimate from polynomial fits in `places` to a few neighbours within each series.

    `smooth` is a signal without noise. If the fits miss that too, the readings are too sparse.
    """
    counts = np.bincount(series)
    dense = np.flatnonzero(counts >= LEAST_IN_SERIES)
    if counts[dense].sum() < len(values) / 2:
        return None
    chosen = dense[:: math.ceil(len(dense) / MOST_SERIES)]
    levels = np.zeros((len(FITS), 2))
    for number, (degree, readings_per_term) in enumerate(FITS):
        powers = [p for p in product(range(degree + 1), repeat=places.shape[1]) if sum(p) <= degree]
        members = [np.flatnonzero(series == each) for each in chosen]
        size = math.ceil(readings_per_term * len(powers))
        patches = np.vstack(
            [_patches(places, m, size, MOST_PATCHES // len(chosen)) for m in members]
        )
        offsets = places[patches] - places[patches].mean(axis=1, keepdims=True)
        offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
        by_axis = np.polynomial.polynomial.polyvander(offsets, degree)
        terms = by_axis[:, :, range(places.shape[1]), powers].prod(axis=-1).astype(np.float64)
        for column, signal in enumerate((values, smooth)):
            squares, freedom = _fit_residual(terms, signal[patches], sigma[patches])
            levels[number, column] = math.sqrt(squares / freedom)
    level, smooth_level = levels[:, 0].mean(), levels[0, 1]
    # The level of an unresolved signal depends on the fit, and that of noise does not.
    agree = levels[:, 0].max() < AGREEMENT * levels[:, 0].min()
    if (
        not agree
        or smooth_level > level / SMOOTH_MARGIN
        or level > np.std(values / sigma) / SPREAD_MARGIN
    ):
        return None
    total_freedom = min(counts[chosen].sum() / READINGS_PER_FREEDOM, MOST_FREEDOM)
    return Estimate("roughness", float(level), total_freedom)


def _patches(places: Floats, members: Indices, size: int, most: int) -> Indices:
    """Return the nearest neighbours of some members, a row for each."""
    centres = np.random.default_rng(0).permutation(members)[:most]
    return members[scipy.spatial.KDTree(places[members]).query(places[centres], size)[1]]


def _fit_residual(terms: Floats, values: Floats, sigma: Floats) -> tuple[float, int]:
    """Fit each row of values by its terms; return the sum of squared residuals and its freedom."""
    basis, singular_values, _ = np.linalg.svd(terms / sigma[..., None], full_matrices=False)
    spanned = singular_values > RANK_TOLERANCE * singular_values[:, :1]
    scaled = values / sigma
    fitted = np.einsum("gij,gj->gi", basis, spanned * np.einsum("gij,gi->gj", basis, scaled))
    return float(np.sum((scaled - fitted) ** 2)), values.size - int(spanned.sum())


def _pooled(source: str, squares: float, freedom: int) -> Estimate | None:
    enough = freedom >= LEAST_FREEDOM
    return Estimate(source, math.sqrt(squares / freedom), freedom) if enough else None
