"""The whole of F'(x), for an x of a few entries."""

import numpy as np
from petsc4py import PETSc

from resesop.solver.problem import InverseProblem, Iterate
from resesop.solver.spaces import Floats, combine, compute_on_root, dots, norm, zeros_like

# A change of x by its own size has no effect if it moves the readings by less than this share of
# their norm, or of the greatest effect. Rounding and iterative solves can cause as much.
NEGLIGIBLE_EFFECT = 1e-8


class Jacobian:
    """F'(x) diag(sizes) = Σ strengthₖ imageₖ directionₖᵀ, over the directions that have an effect.

    This is a singular value decomposition, in which the images are orthonormal in Y. It takes a
    linearized solve for each entry of x. Arrays are the same on all ranks. Collective.

    Attributes:
        sizes: For each entry of x, the change that alters its coefficient by about its own size.
        directions: The right singular vectors, as columns.
        strengths: The singular values.
        images: The left singular vectors.
    """

    def __init__(self, problem: InverseProblem, at: Iterate) -> None:
        self._space = space = problem.model.observations
        x = at.point.x
        columns = [at.linearization.derivative(vector_like(x, row)) for row in np.eye(x.size)]
        reading, start = norm(space, at.linearization.value), entries(problem.start)
        self.sizes = np.maximum(abs(entries(x)), abs(start))
        # A start of zero gives no size. Take the change whose effect is as large as the readings.
        for n in np.flatnonzero(start == 0):
            noticeable = max(reading, at.residual_norm) / (norm(space, columns[n]) or np.inf)
            self.sizes[n] = max(self.sizes[n], noticeable) or 1.0
        if problem.logarithmic is not None:
            self.sizes[entries(problem.logarithmic) > 0] = 1.0
        basis, triangle = self._orthonormalized(columns)
        left, strengths, right = compute_on_root(x, lambda: np.linalg.svd(triangle * self.sizes))
        effective = strengths > NEGLIGIBLE_EFFECT * max(reading, strengths[0])
        self.strengths: Floats = strengths[effective]
        self.directions: Floats = right[effective].T
        self.images = [combine(space.zeros(), factors, basis) for factors in left.T[effective]]

    @property
    def inverse(self) -> Floats:
        """The matrix that takes `components` to the least change of x with that effect."""
        return self.sizes[:, None] * self.directions / self.strengths

    def components(self, v: PETSc.Vec) -> Floats:
        """Return the inner product of a vector of Y with each image."""
        return dots(self._space.dual(v), self.images)

    def _orthonormalized(self, columns: list[PETSc.Vec]) -> tuple[list[PETSc.Vec], Floats]:
        """Return Q and R. A Gram matrix would square the condition number."""
        basis: list[PETSc.Vec] = []
        triangle = np.zeros((len(columns), len(columns)))
        for n, rest in enumerate(columns):
            for _ in range(2 if basis else 0):  # the second pass removes the first one's rounding
                overlaps = dots(self._space.dual(rest), basis)
                triangle[:n, n] += overlaps
                rest = combine(rest, -overlaps, basis)
            triangle[n, n] = length = norm(self._space, rest)
            independent = length > np.finfo(float).eps * np.linalg.norm(triangle[:, n])
            basis.append(rest * (1 / length) if independent else zeros_like(rest))
        return basis, triangle


def entries(v: PETSc.Vec) -> Floats:
    """Return all entries of a short vector, on every rank."""
    return np.concatenate(v.comm.tompi4py().allgather(v.array_r.copy()))


def vector_like(like: PETSc.Vec, values: Floats) -> PETSc.Vec:
    """Return a vector laid out as `like`, given all its entries on every rank."""
    vector = like.duplicate()
    vector.array[:] = values[slice(*like.owner_range)]
    return vector
