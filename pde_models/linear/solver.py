"""Solve with one matrix many times, by PETSc's KSP."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.errors import SolveError
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.blocks import Blocks
from pde_models.linear.choice import Options, SolverChoice
from pde_models.linear.options import (
    cause,
    from_environment,
    in_force,
    reason,
    refusal,
    require_used,
)

logger = logging.getLogger(__name__)

# The relative tolerance at which an iterative solve is as accurate as rounding allows.
TIGHT = 1e-13
# The beginnings of the keys in PETSC_OPTIONS that apply to a linear solver.
LINEAR_KEYS = ("ksp_", "pc_", "mat_", "mg_", "sub_")


@dataclass
class Costs:
    """Counts of right-hand sides solved, and of matrices factorized or preconditioned."""

    solves: int = 0
    setups: int = 0

    def __add__(self, other: "Costs") -> "Costs":
        return Costs(self.solves + other.solves, self.setups + other.setups)

    def __sub__(self, other: "Costs") -> "Costs":
        return Costs(self.solves - other.solves, self.setups - other.setups)


class LinearSolver:
    """Solves with a matrix whose values may change. Methods are collective, and so are failures.

    Args:
        matrix: The matrix. Call `refresh` before the first solve, and after each change.
        dimension: The mesh's dimension, on which the cost of a factorization depends.
        definite: Whether the matrix is known to be symmetric and positive definite.
        blocks: The components to which the rows belong, if there are several.
        right_sides: About how many solves share one set-up.
        options: The user's PETSc options. Unless this is None, PETSC_OPTIONS applies too.
        costs: The counter to which this solver adds its work.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        dimension: int,
        *,
        definite: bool = False,
        blocks: Blocks | None = None,
        right_sides: int = 1,
        options: Options | None = None,
        costs: Costs | None = None,
    ) -> None:
        self.matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self.definite = definite
        self._blocks = blocks or Blocks(self.comm, np.zeros(matrix.local_size[0], np.int64))
        self.costs = costs or Costs()
        self._required_options = options or {}
        overrides = {} if options is None else {**from_environment(*LINEAR_KEYS), **options}
        self.choice = SolverChoice(
            matrix.size[0], dimension, self.comm.size, right_sides, overrides
        )
        self._has_solved = False
        self._ksp: PETSc.KSP | None = None
        self._offered: Callable[[], list[PETSc.Mat]] | None = None
        self._interpolations: list[PETSc.Mat] = []

    def offer_levels(self, interpolations: Callable[[], list[PETSc.Mat]], few_setups: bool) -> None:
        """Use geometric multigrid from the next `refresh` on, if that is the fastest solver.

        Args:
            interpolations: Returns the interpolation to each level, the finest first, or none.
            few_setups: Whether the matrix will be set up only a few times.
        """
        self.choice = replace(self.choice, few_setups=few_setups, coarsest_size=None)
        self._offered, self._interpolations = interpolations, []
        self.reset()

    def expect_right_sides(self, count: int) -> None:
        """Choose the solver anew, for many set-ups or at least this many solves with each."""
        count = max(count, self.choice.right_sides)
        self.choice = replace(self.choice, right_sides=count, few_setups=False)
        self.reset()

    def describe(self) -> str:
        """Return the solver's name, such as "cholesky (mumps)" or "cg + gamg"."""
        assert self._ksp is not None
        pc = self._ksp.pc
        if self._ksp.type == "preonly" and self.choice.direct:
            return f"{pc.type} ({pc.getFactorSolverType()})"
        return f"{self._ksp.type} + {pc.type}"

    def reset(self) -> None:
        """Discard the ordering or the multigrid hierarchy."""
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp = None

    def refresh(self) -> None:
        """Factorize or precondition the matrix, whose values have changed."""
        self.costs.setups += 1
        offered, self._offered = self._offered, None
        if offered and self.choice.prefers_geometric and (interpolations := offered()):
            self._interpolations = interpolations
            self.choice = replace(self.choice, coarsest_size=interpolations[-1].size[1])
        if (
            self.choice.symmetric
            and not self.definite
            and not self._blocks.is_symmetric(self.matrix)
        ):
            self._switch_to(replace(self.choice, symmetric=False))
        else:
            self._set_up()

    def solve(self, right_sides: Floats, tolerance: float, transpose: bool = False) -> Floats:
        """Return a solution for each row. An iterative method reduces the error by `tolerance`."""
        self.costs.solves += len(right_sides)
        right_sides = np.ascontiguousarray(right_sides)
        transpose = transpose and not self.choice.symmetric
        while True:
            try:
                solutions = self._solve(right_sides, tolerance, transpose)
            except SolveError:
                if not (fallback := self.choice.after_failure(self._has_solved)):
                    raise
                failed = self.describe()
                self._switch_to(fallback)
                logger.info("The solver %s failed, so %s takes over.", failed, self.describe())
            else:
                self._has_solved = True
                return solutions

    def _switch_to(self, choice: SolverChoice) -> None:
        self.choice = choice
        self.reset()
        self._set_up()

    def _has_positive_pivots(self) -> bool:
        assert self._ksp is not None
        pc = self._ksp.pc
        return not pc.getFailedReason() and pc.getFactorMatrix().getInertia()[:2] == (0, 0)

    def _set_up(self) -> None:
        self._set_up_ksp()
        if self.choice.assumes_positive_pivots and not self._has_positive_pivots():
            self._switch_to(replace(self.choice, needs_pivoting=True))

    def _set_up_ksp(self) -> None:
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self.choice.symmetric)
        if self.definite:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._ksp is not None:
            self._ksp.setOperators(self.matrix)
            with _as_solve_error():
                self._ksp.setUp()
            return
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOperators(self.matrix)
        try:
            with in_force(ksp, self.choice.options()):
                if self.choice.geometric:  # only now, since the levels copy the options' prefix
                    self._add_levels(ksp.pc)
                ksp.setFromOptions()
                ksp.setUp()
                ksp.pc.setUpOnBlocks()
                require_used(ksp, self._required_options, f"{ksp.type} and {ksp.pc.type}")
        except PETSc.Error as error:
            if self.choice.overrides:
                raise refusal(self.choice.overrides, error) from error
            raise SolveError(cause(error)) from error
        self._ksp = ksp

    def _add_levels(self, pc: PETSc.PC) -> None:
        pc.setType("mg")
        pc.setMGLevels(len(self._interpolations) + 1)
        for level, interpolation in enumerate(reversed(self._interpolations), 1):
            pc.setMGInterpolation(level, interpolation)

    def _solve(self, right_sides: Floats, tolerance: float, transpose: bool) -> Floats:
        ksp, solutions = self._ksp, np.zeros_like(right_sides)
        assert ksp is not None
        if "ksp_rtol" not in self.choice.overrides:
            ksp.setTolerances(rtol=tolerance, atol=0.0)
        sizes, comm = self.matrix.sizes[0], self.matrix.comm
        if ksp.type == "preonly" and len(right_sides) > 1 and not transpose:
            shape = (sizes, (None, len(right_sides)))
            blocks = (
                PETSc.Mat().createDense(shape, array=a.T, comm=comm)
                for a in (right_sides, solutions)
            )
            with _as_solve_error():
                ksp.matSolve(*blocks)
            _require_convergence(ksp)
        else:
            for pair in zip(right_sides, solutions, strict=True):
                vectors = (PETSc.Vec().createWithArray(a, sizes, comm=comm) for a in pair)
                with _as_solve_error():
                    (ksp.solveTranspose if transpose else ksp.solve)(*vectors)
                _require_convergence(ksp)
        if not self.comm.allreduce(bool(np.isfinite(solutions).all()), MPI.LAND):
            raise SolveError("the system is singular")
        return solutions


def _require_convergence(ksp: PETSc.KSP) -> None:
    if ksp.reason < 0:
        raise SolveError(f"the system is singular or ill-conditioned ({reason(ksp)})")


@contextmanager
def _as_solve_error() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise SolveError(cause(error)) from error
