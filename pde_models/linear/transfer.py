"""Carry vectors between a coarse and a fine space, given the interpolation P."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats

# The relative tolerance of a least-squares fit, and its most iterations. A mass matrix needs few.
FIT_TOLERANCE = 1e-7
MOST_ITERATIONS = 100


class Transfer:
    """The restriction R = (PᵀWP)⁺PᵀW fits the coarse values by least squares, so RP = I.

    Arrays have this rank's values. Methods are collective.

    Args:
        interpolation: P.
        weights: The diagonal of W, such as the volume that each fine value stands for.
    """

    def __init__(self, interpolation: PETSc.Mat, weights: Floats) -> None:
        self._interpolation, self._weights = interpolation, weights

    @classmethod
    def identity(cls, comm: MPI.Comm, size: int) -> "Transfer":
        """Return the transfer between two spaces that have the same `size` values on this rank."""
        matrix = PETSc.Mat().createAIJ([(size, None)] * 2, nnz=1, comm=comm)
        matrix.assemble()
        matrix.shift(1.0)
        return cls(matrix, np.ones(size))

    def prolong(self, coarse: Floats) -> Floats:
        """Apply P."""
        argument, product = self._interpolation.createVecs()
        argument.array[:] = coarse
        self._interpolation.mult(argument, product)
        return product.array_r.copy()

    def restrict(self, fine: Floats) -> Floats:
        """Apply R."""
        return self._fit(self.restrict_covector(self._weights * fine))

    def prolong_covector(self, coarse: Floats) -> Floats:
        """Apply Rᵀ."""
        return self._weights * self.prolong(self._fit(coarse))

    def restrict_covector(self, fine: Floats) -> Floats:
        """Apply Pᵀ."""
        product, argument = self._interpolation.createVecs()
        argument.array[:] = fine
        self._interpolation.multTranspose(argument, product)
        return product.array_r.copy()

    def average(self, fine: Floats, otherwise: Floats) -> Floats:
        """Return local means, which unlike R keep bounds. `otherwise` is for unused values."""
        sums, weights = (self.restrict_covector(self._weights * each) for each in (fine, 1.0))
        return np.divide(sums, weights, out=otherwise.copy(), where=weights > 0)

    def _fit(self, covector: Floats) -> Floats:
        coarse, load = (self._interpolation.createVecRight() for _ in range(2))
        load.array[:] = covector
        if load.norm() > 0:
            self._normal_equations.solve(load, coarse)
        return coarse.array_r.copy()

    @cached_property
    def _normal_equations(self) -> PETSc.KSP:
        weighted, weights = self._interpolation.copy(), self._interpolation.createVecLeft()
        weights.array[:] = self._weights
        weighted.diagonalScale(weights)
        product = self._interpolation.transposeMatMult(weighted)
        ksp = PETSc.KSP().create(product.comm)
        ksp.setOperators(product.copy())  # the product itself keeps its factors, which are large
        product.destroy()
        weighted.destroy()
        ksp.setType("cg")
        ksp.pc.setType("jacobi")
        ksp.setTolerances(rtol=FIT_TOLERANCE, atol=0.0, max_it=MOST_ITERATIONS)
        return ksp
