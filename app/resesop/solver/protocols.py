"""The interfaces through which the solver uses a model. Every method here is collective.

A method that returns a vector must not change it afterwards.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from petsc4py import PETSc


class Space(Protocol):
    """A Hilbert space of PETSc vectors, with ⟨v, w⟩ = vᵀMw."""

    def zeros(self) -> PETSc.Vec:
        """Return a new vector of zeros."""

    def dual(self, v: PETSc.Vec) -> PETSc.Vec:
        """Return Mv, for a vector v of this space."""


class Linearization(Protocol):
    """F and F' at one point. It may become invalid once the model is linearized elsewhere."""

    @property
    def value(self) -> PETSc.Vec:
        """F(x)."""

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        """Return F'(x)h in the observations, for a direction h in the parameters."""

    def adjoint(self, w: PETSc.Vec) -> PETSc.Vec:
        """Return F'(x)*w in the parameters, by the inner products of the two spaces."""


@runtime_checkable
class SplitAdjoint(Protocol):
    """A linearization whose adjoint is a sum over experiments, and that can return its terms."""

    def adjoint_by_parts(self, w: PETSc.Vec) -> list[tuple[PETSc.Vec, PETSc.Vec]]:
        """Return pairs (wᵢ, F'(x)*wᵢ) with Σ wᵢ = w."""


class Model(Protocol):
    """An operator F from `parameters` to `observations`."""

    @property
    def parameters(self) -> Space:
        """The space X of the unknown."""

    @property
    def observations(self) -> Space:
        """The space Y of the data."""

    def linearize(self, x: PETSc.Vec) -> Linearization:
        """Evaluate F.

        Args:
            x: A vector of `parameters`.

        Returns:
            F(x), with its derivative and adjoint.

        Raises:
            ArithmeticError: On every rank, if x is outside the domain of F.
        """


class Penalty(Protocol):
    """A convex Θ with its minimum at the start x₀, approximated by a tangent quadratic."""

    def fit(self, x: PETSc.Vec) -> bool:
        """Fit the quadratic at x, and return whether it equals ½‖x − x₀‖² in the space's norm."""

    def point_with(self, gradient: PETSc.Vec) -> PETSc.Vec:
        """Return the point at which the quadratic has this gradient."""

    def gradient_at(self, x: PETSc.Vec) -> PETSc.Vec:
        """Return the quadratic's gradient at x, without the multipliers of active bounds."""

    def riesz(self, covectors: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        """Apply the inverse of the quadratic's Hessian."""

    def clip(self, x: PETSc.Vec) -> PETSc.Vec:
        """Move each entry into its bounds, where Θ is finite."""
