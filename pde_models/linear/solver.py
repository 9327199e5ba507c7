"""Solve with one matrix many times, by the method that suits it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError, SolveError
from pde_models.geometry.mesh_data import Floats

type Options = Mapping[str, Any]

# Unknowns above which multigrid beats a factorization, by dimension.
MULTIGRID_FROM = {2: 3_000_000, 3: 5_000}
# Unknowns up to which a factorization is tried where multigrid has failed.
RESCUE_UP_TO = 300_000
# Up to here, in 2D on one rank, PETSc's own Cholesky beats MUMPS by its quicker solves.
NATIVE_UP_TO = 100_000
TIGHT = 1e-13

_MUMPS = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # room for the pivoting that indefinite systems need
}
_NATIVE = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_MULTIGRID = {"pc_type": "gamg", "mg_levels_ksp_max_it": 1, "ksp_max_it": 300}
_prefixes = (f"resesop{number}_" for number in count())


@dataclass
class Costs:
    solves: int = 0
    setups: int = 0


def _environment_options() -> dict[str, Any]:
    """Return the solver options in PETSc's database, such as those from PETSC_OPTIONS."""
    everything = PETSc.Options().getAll().items()
    return {k: v for k, v in everything if k.startswith(("ksp_", "pc_", "mat_", "mg_", "sub_"))}


class LinearSolver:
    """Every method is collective, and a failure is raised on all ranks.

    A solver with `options`, even empty ones, is the user's to tune: PETSC_OPTIONS apply to it too.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        dimension: int,
        *,
        definite: bool = False,
        right_sides: int = 1,
        options: Options | None = None,
        costs: Costs | None = None,
    ) -> None:
        self.matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self.dimension = dimension
        self.definite = definite  # known to be symmetric and positive definite
        self._asked = options or {}
        self.options = {} if options is None else _environment_options() | dict(options)
        self.costs = costs or Costs()
        self._multigrid = matrix.size[0] > MULTIGRID_FROM[dimension] * max(1, right_sides / 2)
        self._native = dimension == 2 and self.comm.size == 1 and matrix.size[0] <= NATIVE_UP_TO
        self._symmetric = True
        self._has_solved = False
        self._ksp: PETSc.KSP | None = None

    @property
    def direct(self) -> bool:
        if "pc_type" in self.options:
            return self.options["pc_type"] in ("lu", "cholesky")
        return not self._multigrid

    def describe(self) -> str:
        assert self._ksp is not None
        pc = self._ksp.pc
        if self._ksp.type == "preonly" and self.direct:
            return f"{pc.type} ({pc.getFactorSolverType()})"
        return f"{self._ksp.type} + {pc.type}"

    def reset(self) -> None:
        """Forget the ordering or the multigrid hierarchy."""
        if self._ksp is not None:
            self._ksp.destroy()
        self._ksp = None

    def refresh(self) -> None:
        """Factorize or precondition the matrix, whose values have changed."""
        self.costs.setups += 1
        if self._symmetric and not self.definite and not _is_symmetric(self.matrix):
            self._symmetric = False
            self.reset()
        self._set_up()
        # PETSc's own factorization does not pivot, which only a definite matrix can do without.
        if self.chosen_options() is _NATIVE and not self._has_positive_pivots():
            self._native = False
            self.reset()
            self._set_up()

    def solve(self, right_sides: Floats, tolerance: float, transpose: bool = False) -> Floats:
        """Solve for each row. An iterative method reduces the error by `tolerance`."""
        self.costs.solves += len(right_sides)
        right_sides = np.ascontiguousarray(right_sides)
        try:
            solutions = self._solve(right_sides, tolerance, transpose and not self._symmetric)
        except SolveError:
            # A matrix that multigrid has solved before fails for a bad coefficient, not its kind.
            hopeless = self._has_solved and self.matrix.size[0] > RESCUE_UP_TO
            if self.direct or hopeless or "pc_type" in self.options:
                raise
            self._multigrid = False
            self.reset()
            self._set_up()
            solutions = self._solve(right_sides, tolerance, transpose and not self._symmetric)
        self._has_solved = True
        return solutions

    def _has_positive_pivots(self) -> bool:
        assert self._ksp is not None
        pc = self._ksp.pc
        return not pc.getFailedReason() and pc.getFactorMatrix().getInertia()[:2] == (0, 0)

    def chosen_options(self) -> dict[str, Any]:
        if "pc_type" in self.options:
            return _MUMPS if self.direct else {"ksp_type": "cg" if self._symmetric else "gmres"}
        if self._multigrid:
            return _MULTIGRID | {"ksp_type": "cg" if self._symmetric else "gmres"}
        if not self._symmetric:
            return _MUMPS | {"pc_type": "lu"}
        if self._native and not self.options:
            return _NATIVE
        # In 2D, minimum fill is found in a third of the time of nested dissection, and is as good.
        ordering = {"mat_mumps_icntl_7": 2} if self.dimension == 2 else {}
        return _MUMPS | ordering | {"pc_type": "cholesky"}

    def _set_up(self) -> None:
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, self._symmetric)
        if self.definite:
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._ksp is not None:
            self._ksp.setOperators(self.matrix)
            with _as_solve_error():
                self._ksp.setUp()
            return
        ksp = PETSc.KSP().create(self.matrix.comm)
        ksp.setOptionsPrefix(next(_prefixes))
        ksp.setOperators(self.matrix)
        with _options_in_force(ksp.prefix, self.chosen_options() | dict(self.options)):
            try:
                ksp.setFromOptions()
                ksp.setUp()
                ksp.pc.setUpOnBlocks()
            except PETSc.Error as error:
                if not self.options:
                    raise SolveError(_cause(error)) from error
                raise ModelError(
                    f"PETSc cannot use the options {dict(self.options)}: {_cause(error)}. "
                    "Correct them, or leave them out."
                ) from error
            used = PETSc.Options().used
            if ignored := [key for key in self._asked if not used(ksp.prefix + key)]:
                raise ModelError(
                    f"PETSc ignores the option '{ignored[0]}' with {ksp.type} and {ksp.pc.type}. "
                    "Correct it, or leave it out."
                )
        self._ksp = ksp

    def _solve(self, right_sides: Floats, tolerance: float, transpose: bool) -> Floats:
        ksp, solutions = self._ksp, np.zeros_like(right_sides)
        assert ksp is not None
        if "ksp_rtol" not in self.options:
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
            _check(ksp)
        else:
            for pair in zip(right_sides, solutions, strict=True):
                vectors = (PETSc.Vec().createWithArray(a, sizes, comm=comm) for a in pair)
                with _as_solve_error():
                    (ksp.solveTranspose if transpose else ksp.solve)(*vectors)
                _check(ksp)
        if not self.comm.allreduce(bool(np.isfinite(solutions).all()), MPI.LAND):
            raise SolveError("the system is singular")
        return solutions


def _check(ksp: PETSc.KSP) -> None:
    if ksp.reason < 0:
        names = {
            code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
        }
        raise SolveError(f"the system is singular or ill-conditioned ({names[ksp.reason]})")


def _is_symmetric(matrix: PETSc.Mat) -> bool:
    probe, image = matrix.createVecs()
    probe.array[:] = np.sin(1e3 * np.arange(*probe.owner_range))
    transposed = probe.duplicate()
    matrix.mult(probe, image)
    matrix.multTranspose(probe, transposed)
    return not (transposed - image).norm() > 1e-13 * image.norm()


def _cause(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ")[-1].rstrip(".")


@contextmanager
def _as_solve_error() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        raise SolveError(_cause(error)) from error


@contextmanager
def _options_in_force(prefix: str, options: Options) -> Iterator[None]:
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key in options:
            del database[key]
