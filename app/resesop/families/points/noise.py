"""Estimate the noise from the part of the readings that no signal can have.

Each estimate fits small groups of readings by all that a signal could be there, and pools what is
left. It sees only noise that is independent from one reading to the next.
"""

import math
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.data.noise import Estimate

# Degrees of freedom below which an estimate is too uncertain to stop by.
LEAST_FREEDOM = 30
# Readings that are linear to this share of their squares were simulated without noise.
EXACTLY_LINEAR = 1e-20
# Terms of a fit count as dependent where their singular values are below this share of the largest.
RANK_TOLERANCE = 1e-7
# Roughness is judged on series with at least this many readings,
LEAST_IN_SERIES = 100
# on at most this many series,
MOST_SERIES = 50
# and on at most this many patches of neighbours in all.
MOST_PATCHES = 500
# Each patch is fitted twice: (a polynomial's degree, the readings for each of its terms).
FITS = ((3, 1.6), (4, 2.5))
# The two fits must agree to this factor.
AGREEMENT = 1.15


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
    """At each site, the signal is `mix` times a few numbers; it has a row for each reading."""
    squares, freedom = 0.0, 0
    order, counts = np.argsort(sites, kind="stable"), np.bincount(sites)
    for count in np.unique(counts[counts > 1]):
        groups = order[counts[sites[order]] == count].reshape(-1, count)
        left, free = _fit_residual(mix[groups], values[groups], sigma[groups])
        squares, freedom = squares + left, freedom + free
    exact = squares <= EXACTLY_LINEAR * np.sum((values / sigma) ** 2)
    return None if exact else _pooled("linearity", squares, freedom)


def from_roughness(
    values: Floats, sigma: Floats, series: Indices, places: Floats, smooth: Floats
) -> Estimate | None:
    """Within each series, the signal is nearly a polynomial in `places` over a few neighbours.

    `smooth` is a signal without noise. If that looks rough too, the readings are too sparse.
    """
    counts = np.bincount(series)
    dense = np.flatnonzero(counts >= LEAST_IN_SERIES)
    if counts[dense].sum() < len(values) / 2:
        return None
    chosen = dense[:: math.ceil(len(dense) / MOST_SERIES)]
    levels = np.zeros((len(FITS), 2))
    for number, (degree, surplus) in enumerate(FITS):
        powers = [p for p in product(range(degree + 1), repeat=places.shape[1]) if sum(p) <= degree]
        members = [np.flatnonzero(series == each) for each in chosen]
        size = math.ceil(surplus * len(powers))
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
    level, of_smooth = levels[:, 0].mean(), levels[0, 1]
    # What is left of a signal depends on the fit; what is left of noise does not.
    agree = levels[:, 0].max() < AGREEMENT * levels[:, 0].min()
    if not agree or of_smooth > level / 2 or level > np.std(values / sigma) / 2:
        return None
    return Estimate("roughness", float(level), min(counts[chosen].sum() / 2, 3 * MOST_PATCHES))


def _patches(places: Floats, members: Indices, size: int, most: int) -> Indices:
    """Return the nearest neighbours of some members, a row for each."""
    centres = np.random.default_rng(0).permutation(members)[:most]
    return members[KDTree(places[members]).query(places[centres], size)[1]]


def _fit_residual(terms: Floats, values: Floats, sigma: Floats) -> tuple[float, int]:
    """Fit each row of values by its terms; return the sum of squared residuals and its freedom."""
    basis, gains, _ = np.linalg.svd(terms / sigma[..., None], full_matrices=False)
    spanned = gains > RANK_TOLERANCE * gains[:, :1]
    scaled = values / sigma
    fitted = np.einsum("gij,gj->gi", basis, spanned * np.einsum("gij,gi->gj", basis, scaled))
    return float(np.sum((scaled - fitted) ** 2)), values.size - int(spanned.sum())


def _pooled(source: str, squares: float, freedom: int) -> Estimate | None:
    enough = freedom >= LEAST_FREEDOM
    return Estimate(source, math.sqrt(squares / freedom), freedom) if enough else None
