"""Four-electrode readings: current enters at A and leaves at B, and U_M − U_N is read."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from pde_models.geometry.mesh_data import Floats, Indices

# The index that stands for an electrode at infinity.
REMOTE = -1
# The four pairs of a reading, AM, AN, BM and BN: the current electrode, the other, and the sign.
_FROM, _TO, _SIGNS = [0, 0, 1, 1], [2, 3, 2, 3], np.array([1.0, -1.0, -1.0, 1.0])
# The number of bisections for a median depth, which leave an error of 1e-6 of the array's length.
_BISECTIONS = 20


@dataclass(frozen=True, eq=False)
class Quadrupoles:
    """Electrodes, and the readings between them.

    Attributes:
        positions: A row of coordinates for each electrode.
        indices: A row for each reading, with the indices of its A, B, M and N.
    """

    positions: Floats
    indices: Indices

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def length(self) -> float:
        """The extent of the electrodes."""
        return float(np.ptp(self.positions, axis=0).max())

    @property
    def centre(self) -> Floats:
        return np.asarray(self.positions.mean(axis=0))

    @property
    def least_distance(self) -> float:
        """The least distance from a current electrode to a potential electrode of its reading."""
        return float(self.distances().min())

    def distances(self) -> Floats:
        """Return each reading's AM, AN, BM and BN. Those to a remote electrode are infinite."""
        first, second = self.indices[:, _FROM], self.indices[:, _TO]
        distances = np.linalg.norm(self.positions[first] - self.positions[second], axis=2)
        return np.where((first == REMOTE) | (second == REMOTE), np.inf, distances)

    def distances_from(self, points: Floats) -> Floats:
        """Return the distance from each point to the nearest electrode."""
        each = (np.linalg.norm(points - position, axis=1) for position in self.positions)
        return np.asarray(reduce(np.minimum, each))

    def flat_resistances(self) -> Floats:
        """Return each reading on a half-space of 1 Ωm. Its inverse is the geometric factor."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((1 / self.distances()) @ _SIGNS / (2 * np.pi))

    def median_depths(self) -> Floats:
        """Return the depth above which half of each reading arises, on a half-space."""
        distances = self.distances()
        whole = (1 / distances) @ _SIGNS
        low, high = np.zeros(len(self)), np.where(np.isinf(distances), 0, distances).max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_deeper = (1 / np.hypot(distances, 2 * middle[:, None])) @ _SIGNS / whole > 0.5
            low, high = np.where(is_deeper, middle, low), np.where(is_deeper, high, middle)
        return np.asarray((low + high) / 2)

    def midpoints(self) -> Floats:
        """Return the mean of the centres of each reading's two dipoles."""
        dipoles = self.indices.reshape(-1, 2, 2)
        centres = np.mean(self.positions[dipoles], axis=2, where=(dipoles != REMOTE)[..., None])
        return np.asarray(centres.mean(axis=1))

    def combination(self) -> sparse.csr_array:
        """Return the matrix that takes the flattened potentials of all pairs to the readings."""
        first, second, count = self.indices[:, _FROM], self.indices[:, _TO], len(self.positions)
        reading, pair = np.nonzero((first != REMOTE) & (second != REMOTE))
        places = reading, (count * first + second)[reading, pair]
        return sparse.csr_array((_SIGNS[pair], places), (len(self), count**2))

    def without_unused(self) -> "Quadrupoles":
        """Return the same readings with only the electrodes that they use."""
        used = np.setdiff1d(self.indices, REMOTE)
        indices = np.where(self.indices == REMOTE, REMOTE, np.searchsorted(used, self.indices))
        return Quadrupoles(self.positions[used], indices)
