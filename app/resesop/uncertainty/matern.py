"""The prior: a Matérn field of smoothness 1, with the covariance s² (d/ℓ) K₁(d/ℓ) at distance d.

It is given by this formula and not by a matrix, so it is the same on any mesh. In 2D it is the
prior of the H2 norm with the length ℓ, without that norm's larger variance near a boundary.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.reference import batches

# The most entries of a covariance matrix, or of a table of waves, that are in memory at once.
BLOCK_ENTRIES = 2**21
# The number of steps in the table of the correlation.
TABLE_STEPS = 2**18
# The table ends at this multiple of ℓ. Beyond it, the correlation is taken to be 0.
REACH = 36.0
# A random field is a sum of this many plane waves.
WAVES = 1024
# The waves' bands are spaced logarithmically between these values of the wavenumber times ℓ.
WAVENUMBERS = (0.03, 1e4)


@dataclass(frozen=True)
class Matern:
    """`deviation` is s and `length` is ℓ. Points are rows of coordinates."""

    deviation: float
    length: float

    def covariance(self, points: Floats) -> Floats:
        """Return the dense covariance matrix of a few points."""
        distances = scipy.spatial.distance.pdist(points)
        matrix = scipy.spatial.distance.squareform(correlation(distances / self.length))
        np.fill_diagonal(matrix, 1.0)
        return np.asarray(self.deviation**2 * matrix)

    def times(self, points: Floats, others: Floats, columns: Floats) -> Floats:
        """Return Cov(points, others) @ columns, without forming the whole covariance matrix."""
        product = np.empty((len(points), columns.shape[1]))
        for block in batches(len(points), BLOCK_ENTRIES // len(others)):
            distances = scipy.spatial.distance.cdist(points[block], others)
            product[block] = correlation(distances / self.length) @ columns
        return self.deviation**2 * product

    def draw(self, points: Floats, count: int, generator: np.random.Generator) -> Floats:
        """Return random fields as columns. They share their waves, with independent amplitudes."""
        vectors, shares = _waves(points.shape[1], generator)
        amplitudes = generator.standard_normal((2, WAVES, count)) * np.sqrt(shares)[:, None]
        fields = np.empty((len(points), count))
        for block in batches(len(points), BLOCK_ENTRIES // WAVES):
            phases = (points[block] - points[0]) / self.length @ vectors.T
            fields[block] = np.cos(phases) @ amplitudes[0] + np.sin(phases) @ amplitudes[1]
        return self.deviation * fields


def correlation(distances: Floats) -> Floats:
    """Return the correlation at distances in units of ℓ, to 1e-10.

    A table over the root of the distance is five times as fast as the Bessel function.
    """
    (values, slopes), flat = _table(), distances.ravel()
    found = np.empty(len(flat))
    for block in batches(len(flat)):
        position = np.minimum(np.sqrt(flat[block] * (TABLE_STEPS**2 / REACH)), TABLE_STEPS)
        step = position.astype(np.intp)
        found[block] = values.take(step) + (position - step) * slopes.take(step)
    return found.reshape(distances.shape)


@cache
def _table() -> tuple[Floats, Floats]:
    distances = REACH * np.linspace(0, 1, TABLE_STEPS + 1)[1:-1] ** 2
    values = np.r_[1, distances * scipy.special.k1(distances), 0]
    return values, np.diff(values, append=0)


def _waves(dimension: int, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Return a wave vector from each band of the spectrum, and the band's share of the variance.

    Wavenumbers below k hold the share (k²/(1 + k²))^(dimension/2). Equal shares would leave hardly
    any short waves, and those are what remains in a posterior.
    """
    inner = np.geomspace(*WAVENUMBERS, WAVES - 1)
    edges = np.r_[0, (inner**2 / (1 + inner**2)) ** (dimension / 2), 1]
    ratios = generator.uniform(edges[:-1], edges[1:]) ** (2 / dimension)
    directions = generator.standard_normal((WAVES, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    wavenumbers = np.sqrt(ratios / np.maximum(1 - ratios, np.finfo(float).eps))
    return wavenumbers[:, None] * directions, np.diff(edges)
