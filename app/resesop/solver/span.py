"""A few vectors with their Gram matrix."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from resesop.solver.protocols import Space
from resesop.solver.spaces import Floats, dots


class Span:
    """Keeps the Gram matrix up to date, at one fused reduction for each new vector."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.vectors: list[PETSc.Vec] = []
        self.gram: Floats = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self.vectors)

    @property
    def lengths(self) -> Floats:
        return np.sqrt(np.diag(self.gram))

    def products(self, v: PETSc.Vec) -> Floats:
        """Return the inner product of v with each vector."""
        return dots(self.space.dual(v), self.vectors)

    def append(self, v: PETSc.Vec) -> None:
        self.vectors.append(v)
        gram = np.empty((len(self), len(self)))
        gram[:-1, :-1] = self.gram
        gram[-1, :] = gram[:, -1] = self.products(v)
        self.gram = gram

    def keep(self, indices: Sequence[int]) -> None:
        """Keep only the vectors with these indices, which must be in increasing order."""
        if len(indices) < len(self):
            self.vectors = [self.vectors[index] for index in indices]
            self.gram = self.gram[np.ix_(indices, indices)]

    def restore(self, vectors: list[PETSc.Vec], gram: list[list[float]]) -> None:
        self.vectors = vectors
        self.gram = np.reshape(gram, (len(vectors), len(vectors)))
