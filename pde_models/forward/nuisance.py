"""Remove from readings what a few unknown values, such as a rigid motion, can explain.

With the shapes Z and the weights W, that is the projection P = I − Z(ZᵀWZ)⁺ZᵀW. A fit of PF(x) to
Py is the same as a fit of F(x) + Zb to y, over both x and b.
"""

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.geometry.mesh_data import Floats, Indices

# A combination of shapes is ignored if its squared norm is below this share of the largest.
RANK_TOLERANCE = 1e-12


class Nuisance:
    """Fits the shapes to each group of readings separately. Methods are collective.

    Args:
        comm: The ranks that have the readings.
        shapes: A row for each shape, with a value for each of this rank's readings.
        groups: The number of each reading's group.
        weights: Each reading's weight in the fit.

    Attributes:
        rank: The number of values that are fitted.
    """

    def __init__(self, comm: MPI.Comm, shapes: Floats, groups: Indices, weights: Floats) -> None:
        self._comm, self._shapes, self._groups, self._weights = comm, shapes, groups, weights
        self._count = comm.allreduce(groups.max(initial=0), MPI.MAX) + 1
        grams = np.stack([self._products(weights * shape) for shape in shapes], axis=1)
        self._inverses = from_root(comm, lambda: np.linalg.pinv(grams, RANK_TOLERANCE))
        self.rank = round(np.einsum("gij,gji", self._inverses, grams))

    def remove(self, readings: Floats) -> Floats:
        """Apply P."""
        return readings - self._combination(self._weights * readings)

    def remove_transposed(self, covector: Floats) -> Floats:
        """Apply Pᵀ."""
        return covector - self._weights * self._combination(covector)

    def _combination(self, covector: Floats) -> Floats:
        values = np.einsum("gij,gj->ig", self._inverses, self._products(covector))
        return np.sum(values[:, self._groups] * self._shapes, axis=0)

    def _products(self, covector: Floats) -> Floats:
        """Return each group's product with each shape."""
        sums = [np.bincount(self._groups, covector * each, self._count) for each in self._shapes]
        return np.transpose(self._comm.allreduce(np.array(sums, float)))
