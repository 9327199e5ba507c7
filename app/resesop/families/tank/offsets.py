"""The unknown offset of each injection, where electrodes are read against ground.

The model's potentials sum to zero, but an instrument's ground may lie anywhere. A pattern p then
reads p·U + c Σp, with one c for each injection. Every fit projects these c out of its misfit.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pde_models.geometry.mesh_data import Floats, Indices, Mask

# A pattern sums to zero if its sum is below this share of the sum of its absolute values.
ROUNDING = 1e-3


class Offsets:
    """How the injections' offsets enter a list of readings, given each one's pattern."""

    def __init__(self, injection: Indices, patterns: Floats) -> None:
        sums = patterns.sum(axis=1)
        self.grounded: Mask = np.abs(sums) > ROUNDING * np.abs(patterns).sum(axis=1)
        self.sums: Floats = sums * self.grounded
        self._injection = injection

    def fit(self, weights: Floats) -> LinearOperator:
        """Return the map from readings to the offsets' part of them, by weighted least squares."""
        places = np.arange(len(weights)), self._injection
        weighted = weights**2 * self.sums
        totals = np.bincount(self._injection, weighted * self.sums)[self._injection]
        spread, average = (
            aslinearoperator(sparse.csr_array((entries, places)))
            for entries in (self.sums, weighted / np.where(totals > 0, totals, 1))
        )
        return spread @ average.T

    def weigh(self, weights: Floats) -> LinearOperator:
        """Return the map that removes the fitted offsets from readings, and weighs the rest."""
        diagonal = aslinearoperator(sparse.diags_array(weights))
        return diagonal - diagonal @ self.fit(weights) if self.grounded.any() else diagonal

    def remove(self, values: Floats) -> Floats:
        """Return readings, or columns of them, without the offsets that fit with equal weights."""
        return np.asarray(self.weigh(np.ones(len(values))) @ values)

    def rough(self, values: Floats, expected: Floats) -> Floats:
        """Return the offsets' part of readings that are near some multiple of `expected`.

        It uses medians, so that dead channels and outliers count for little.
        """
        if not self.grounded.any():
            return np.zeros(len(values))
        read, modelled = (
            np.median(np.abs(each - self._median(each))[self.grounded])
            for each in (values, expected)
        )
        return self._median(values - read / (modelled or np.inf) * expected)

    def spent(self, kept: Mask) -> Mask:
        """Mark one of the kept readings for each offset, which takes one degree of freedom."""
        candidates = np.flatnonzero(kept & self.grounded)
        _, first = np.unique(self._injection[candidates], return_index=True)
        return np.isin(np.arange(len(kept)), candidates[first])

    def alone(self) -> Mask:
        """Mark the readings that say nothing, because no other has the same offset."""
        return self.grounded & (np.bincount(self._injection, self.grounded)[self._injection] == 1)

    def _median(self, values: Floats) -> Floats:
        injection, sums = self._injection[self.grounded], self.sums[self.grounded]
        numbers, position = np.unique(injection, return_inverse=True)
        medians = ndimage.median(values[self.grounded] / sums, injection, numbers)
        part = np.zeros(len(values))
        part[self.grounded] = sums * np.asarray(medians)[position]
        return part
