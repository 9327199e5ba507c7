"""Choose PETSc's options for a linear system from its size and symmetry. Nothing is solved here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

type Options = Mapping[str, Any]

# The size above which multigrid is faster than a factorization, by dimension.
MULTIGRID_FROM = {1: math.inf, 2: 3_000_000, 3: 5_000}
# The size up to which a factorization is tried when multigrid fails after earlier successes.
FALLBACK_UP_TO = 300_000
# The size up to which, in 1D or 2D on one rank, PETSc's own Cholesky is faster than MUMPS.
PETSC_CHOLESKY_UP_TO = 100_000
# With more right-hand sides than this for each set-up, MULTIGRID_FROM grows in proportion, because
# a factorization is then used more often.
USUAL_RIGHT_SIDES = 2
# If a matrix is set up only a few times, geometric multigrid is faster than a factorization up to
# this many right-hand sides for each.
GEOMETRIC_RIGHT_SIDES = 12

_MUMPS = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,  # workspace for the pivoting that indefinite systems need
}
_PETSC_CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": "nd",
}
_MULTIGRID = {"pc_type": "gamg", "mg_levels_ksp_max_it": 1, "ksp_max_it": 300}
_GEOMETRIC_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_max_it": 100,
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
# In 2D, the minimum fill ordering takes a third of the time of nested dissection, and is as good.
_MINIMUM_FILL = {"mat_mumps_icntl_7": 2}


@dataclass(frozen=True)
class SolverChoice:
    """What is known of a system, and the solver that follows from it.

    A solver that finds out more, such as that the matrix is not symmetric, replaces its choice.
    """

    size: int
    dimension: int
    ranks: int
    right_sides: int = 1  # about how many solves share one set-up
    overrides: Options = field(default_factory=dict)  # the user's options, which take precedence
    symmetric: bool = True
    needs_pivoting: bool = False
    multigrid_failed: bool = False
    coarsest_size: int | None = None  # of the levels for geometric multigrid, if there are any
    few_setups: bool = False  # whether too few will follow to repay the ordering of a factorization

    @property
    def geometric(self) -> bool:
        """Whether the solver is CG with geometric multigrid."""
        return self.coarsest_size is not None and self.prefers_geometric

    @property
    def prefers_geometric(self) -> bool:
        """Whether that would be the solver, if there were levels for it."""
        if self.overrides or self.needs_pivoting or not self.symmetric or self.dimension == 1:
            return False
        brief = self.few_setups and self.right_sides <= GEOMETRIC_RIGHT_SIDES
        return not self.multigrid_failed and (brief or not self._factorizes)

    @property
    def direct(self) -> bool:
        """Whether the matrix is factorized."""
        return self._factorizes and not self.geometric

    @property
    def _factorizes(self) -> bool:
        if "pc_type" in self.overrides:
            return self.overrides["pc_type"] in ("lu", "cholesky")
        largest = MULTIGRID_FROM[self.dimension] * max(1, self.right_sides / USUAL_RIGHT_SIDES)
        return self.multigrid_failed or self.size <= largest

    @property
    def assumes_positive_pivots(self) -> bool:
        """Whether the factorization is PETSc's own Cholesky, which does not pivot."""
        small = self.dimension <= 2 and self.ranks == 1 and self.size <= PETSC_CHOLESKY_UP_TO
        general = self.needs_pivoting or not self.symmetric
        return self.direct and small and not general and not self.overrides

    def options(self) -> dict[str, Any]:
        """Return the options for a KSP, the user's included."""
        return self._default_options() | dict(self.overrides)

    def after_failure(self, has_solved_before: bool) -> Self | None:
        """Return the choice to try after a failed solve, or None if there is no other."""
        if self.geometric:
            return replace(self, coarsest_size=None)
        # If multigrid has solved this system before, the cause is a bad coefficient.
        too_large = has_solved_before and self.size > FALLBACK_UP_TO
        if self.direct or too_large or "pc_type" in self.overrides:
            return None
        return replace(self, multigrid_failed=True)

    def _default_options(self) -> dict[str, Any]:
        if self.geometric and self.coarsest_size:
            plain = SolverChoice(self.coarsest_size, self.dimension, self.ranks, self.right_sides)
            coarsest = plain.options()
            coarsest["ksp_type"] = "preonly"
            return _GEOMETRIC_MULTIGRID | {f"mg_coarse_{k}": v for k, v in coarsest.items()}
        if not self.direct:
            krylov = {"ksp_type": "cg" if self.symmetric else "gmres"}
            return krylov if "pc_type" in self.overrides else _MULTIGRID | krylov
        if "pc_type" in self.overrides:
            return _MUMPS
        if not self.symmetric:
            return _MUMPS | {"pc_type": "lu"}
        if self.assumes_positive_pivots:
            return _PETSC_CHOLESKY
        return _MUMPS | (_MINIMUM_FILL if self.dimension <= 2 else {}) | {"pc_type": "cholesky"}
