"""Find the most informative combinations of readings, by the randomized block Lanczos method.

They are an orthonormal basis Q for the leading eigenvectors of JCJᵀ. The data are then replaced by
Qᵀd, and J by QᵀJ. What Q leaves out is information that is not used, which widens the intervals.
"""

from collections.abc import Sequence

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.forward.memory import require_memory_for_values
from pde_models.geometry.mesh_data import Floats
from resesop.running.intervals.derivative import KnotDerivative

# A new direction is dropped if orthogonalization leaves it below this share of its block's norm.
DEPENDENT = 1e-11


class Combinations:
    """Q and QᵀJ. Methods are collective.

    Attributes:
        rows: QᵀJ for each unknown, over its knots, on every rank.
    """

    def __init__(self, derivative: KnotDerivative) -> None:
        self._derivative, self._comm = derivative, derivative.derivative.comm
        self._blocks: list[Floats] = []
        self.rows = [np.empty((0, len(knots))) for knots in derivative.knots]

    def __len__(self) -> int:
        return len(self.rows[0])

    def add(self, fields: Sequence[Floats]) -> int:
        """Extend Q by the readings of these fields at the knots. Return the number of new rows."""
        block = self._derivative.apply(fields)
        domain = self._derivative.derivative.model.equation.domain
        require_memory_for_values(domain, 4 * block.size, "The intervals", "the number of readings")
        least = DEPENDENT * np.sqrt(self._comm.allreduce(np.square(block).sum()))
        # The second pass removes the first one's rounding.
        block = self._orthonormalized(self._orthonormalized(block, least), 0.5)
        if len(block):
            self._blocks.append(block)
            pairs = zip(self.rows, self._derivative.transpose(block), strict=True)
            self.rows = [np.vstack(pair) for pair in pairs]
        return len(block)

    def of(self, readings: Floats) -> Floats:
        """Return Qᵀ times this rank's readings."""
        own = np.concatenate([[], *(block @ readings for block in self._blocks)])
        return np.asarray(self._comm.allreduce(own))

    def _orthonormalized(self, block: Floats, least: float) -> Floats:
        """Orthonormalize the rows against Q and each other. Drop singular values up to `least`."""
        for earlier in self._blocks:
            block = block - self._comm.allreduce(block @ earlier.T) @ earlier
        triangles = self._comm.gather(np.linalg.qr(block.T, mode="r"))
        _, sizes, directions = from_root(
            self._comm, lambda: np.linalg.svd(np.vstack(triangles or []), full_matrices=False)
        )
        kept = sizes > least
        return np.asarray(directions[kept] / sizes[kept, None] @ block)
