"""Solve many small systems with the same right-hand sides, each of them whole on one rank.

A factorization that is distributed over the ranks is slower at this size than one on a single rank.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import together
from pde_models.fem.dofs import Dofs
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.choice import Options
from pde_models.linear.solver import TIGHT, LinearSolver

# MUMPS takes all right-hand sides at once, twice as fast as PETSc's own Cholesky takes them singly.
BLOCK_SOLVER = {"pc_type": "cholesky", "mat_mumps_icntl_7": 2}


class SpreadSolver:
    """The matrices are positive definite, and have one pattern. Methods are collective.

    Args:
        dofs: The degrees of freedom of a scalar space.
        loads: This rank's part of each right-hand side, with ghosts.
        options: The user's PETSc options.
    """

    def __init__(self, dofs: Dofs, loads: Floats, options: Options | None) -> None:
        self._dofs, self._comm, self._options = dofs, dofs.domain.comm, options or BLOCK_SOLVER
        index_map = dofs.space.dofmap.index_map
        own = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        self._numbers = self._comm.allgather(own)
        self._loads = np.zeros((len(loads), index_map.size_global))
        self._loads[:, own] = loads
        self._comm.Allreduce(MPI.IN_PLACE, self._loads)
        self._solver: LinearSolver | None = None

    def describe(self) -> str:
        """Return the solver's name, once it has solved."""
        return str(self._comm.bcast(self._solver.describe() if self._solver else ""))

    def solve(self, matrix_of: Callable[[int], PETSc.Mat], count: int) -> Floats:
        """Return the solutions as (matrices, right-hand sides, dofs with ghosts)."""
        comm = self._comm
        solutions = np.empty((count, len(self._loads), self._dofs.size))
        for first in range(0, count, comm.size):
            numbers = range(first, min(first + comm.size, count))
            blocks = self._exchange([matrix_of(number).getValuesCSR() for number in numbers])
            with together(comm):
                whole = self._solve_whole(blocks) if blocks else None
            parts = [] if whole is None else [whole.take(each, axis=1) for each in self._numbers]
            for number, part in zip(numbers, self._exchange(parts), strict=True):
                solutions[number] = part
        return solutions

    def _exchange[T](self, parts: list[T]) -> list[T]:
        """Send a part to each of the first ranks, and return those that arrive."""
        if self._comm.size == 1:
            return parts
        padded = [*parts, *[None] * (self._comm.size - len(parts))]
        return [each for each in self._comm.alltoall(padded) if each is not None]

    def _solve_whole(self, blocks: list[tuple[np.ndarray, np.ndarray, Floats]]) -> Floats:
        """Solve with the matrix that has these blocks of rows, each in the CSR format."""
        starts, columns, values = zip(*blocks, strict=True)
        lengths = np.concatenate([[0], *map(np.diff, starts)])
        csr = lengths.cumsum(dtype=PETSc.IntType), np.concatenate(columns), np.concatenate(values)
        if self._solver is None:
            matrix = PETSc.Mat().createAIJ(len(lengths) - 1, csr=csr, comm=PETSc.COMM_SELF)
            self._solver = LinearSolver(matrix, 2, definite=True, options=self._options)
        else:
            self._solver.matrix.setValuesCSR(*csr)
            self._solver.matrix.assemble()
        self._solver.refresh()
        return self._solver.solve(self._loads, TIGHT)
