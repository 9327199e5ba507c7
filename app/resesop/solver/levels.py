"""The interfaces through which the solver uses coarser versions of its problem.

Every method here is collective. A "fine" vector is one of the problem itself.
"""

from typing import Protocol

from petsc4py import PETSc

from resesop.solver.problem import InverseProblem, Point
from resesop.solver.protocols import Model


class CoarseLevel(Protocol):
    """A cheaper model, with the maps between its spaces and the fine ones."""

    @property
    def problem(self) -> InverseProblem:
        """The model with its start and its penalty. The solver supplies the data and δ."""

    @property
    def noise_share(self) -> float:
        """The share of the squared norm of white noise that `restrict_residual` keeps."""

    def restrict(self, fine: Point) -> Point:
        """Return the coarse point that is nearest to a fine one."""

    def corrected(self, fine: Point, before: Point, after: Point) -> Point:
        """Return the fine point plus the coarse change from `before` to `after`."""

    def restrict_residual(self, fine: PETSc.Vec) -> tuple[PETSc.Vec, float]:
        """Return a fine residual as a coarse one, and the norm of the part that is left out."""

    def interpolation_error(self, x: PETSc.Vec) -> float:
        """Estimate the error with which the coarse mesh interpolates the field of a coarse x."""

    def distance(self, x: PETSc.Vec, other: PETSc.Vec) -> float:
        """Return the distance of two coarse points, in the norm of `interpolation_error`."""


class Hierarchy(Protocol):
    """The coarse levels of a problem, the coarsest first."""

    def __len__(self) -> int: ...

    def level(self, number: int) -> CoarseLevel | None:
        """Return a level, or None if it cannot be built. Coarser ones are not needed again."""

    def fine_model(self, tolerance: float) -> Model:
        """Return the problem's own model, with at most this tolerance for iterative solves."""

    def leave(self) -> None:
        """Prepare the problem's own model for an iteration without levels."""
