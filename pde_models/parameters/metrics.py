"""The inner product of an unknown, and with it the prior on what is recovered."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import LinearSolver
from pde_models.parameters.unknowns import Unknown

# Default smoothing lengths, as shares of the domain's extent.
# A longer one for TV improves the result little, and slows the iteration.
DEFAULT_LENGTHS = {"H1": 0.1, "H2": 0.1, "TV": 0.5}


@dataclass(frozen=True)
class Prior:
    """What is expected of an unknown. Bounds are on the coefficient itself."""

    norm: Literal["L2", "H1", "H2", "Lp", "TV"] = "L2"
    length: float | None = None
    p: float = 2.0
    lower: float | None = None
    upper: float | None = None
    weight: float = 1.0

    @property
    def bounds(self) -> tuple[float, float]:
        """`lower` and `upper`, each infinite if it is not given."""
        lower = -np.inf if self.lower is None else self.lower
        return lower, np.inf if self.upper is None else self.upper

    @property
    def is_quadratic(self) -> bool:
        """Whether it is a Hilbert norm without bounds, so that no penalty is needed."""
        bounded = self.lower is not None or self.upper is not None
        return not bounded and self.norm != "TV" and (self.norm != "Lp" or self.p == 2)


class Metric:
    """M = SAS, where the diagonal S holds the square roots of all weights.

    L2 is A = D, the lumped mass; H1 is the mass plus length² times the stiffness; H2 is that
    matrix squared, A D⁻¹ A. Lp and TV are not quadratic: they measure steps in L2.

    Methods are collective. A is assembled when it is first needed.
    """

    def __init__(self, unknown: Unknown, prior: Prior) -> None:
        if prior.norm in ("H1", "H2", "TV") and not unknown.placement.on_nodes:
            raise ModelError(
                f"The {prior.norm} norm needs the gradient of '{unknown.name}'. "
                'Use space = "node", or the L2 or Lp norm.'
            )
        self.unknown = unknown
        self.prior = prior
        self.length = prior.length or DEFAULT_LENGTHS.get(prior.norm, 0.0) * unknown.domain.extent
        self.scaling: Floats = np.full(unknown.size, np.sqrt(prior.weight))
        self._diagonal = prior.norm not in ("H1", "H2")
        self._stiffening: ufl.core.expr.Expr | float = 1

    def stiffen(self, factors: Floats) -> None:
        """Multiply length² by a factor at each degree of freedom, with ghosts, before first use."""
        self._stiffening = fem.Function(self.unknown.dofs.space)
        self._stiffening.x.array[:] = factors

    def weigh(self, weights: Floats) -> None:
        """Multiply the squared norm by a weight for each parameter."""
        self.scaling = self.scaling * np.sqrt(weights)

    def set_up_solver(self) -> None:
        """Build the solver that `invert` needs, which otherwise happens on its first call."""
        if not self._diagonal:
            _ = self._solver

    def gradient(self, u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """Return the gradient, along the boundary for an unknown on a boundary."""
        if not self.unknown.placement.boundary:
            return ufl.grad(u)
        normal = ufl.FacetNormal(self.unknown.domain.mesh)
        return ufl.grad(u) - ufl.dot(ufl.grad(u), normal) * normal

    def apply(self, x: Floats) -> Floats:
        """Return Mx."""
        x = self.scaling * x
        if self._diagonal:
            return self.scaling * self.unknown.volumes * x
        x = self.multiply(self._h1_matrix, x)
        if self.prior.norm == "H2":
            x = self.multiply(self._h1_matrix, x / self.unknown.volumes)
        return self.scaling * x

    def invert(self, covector: Floats, tolerance: float) -> Floats:
        """Return M⁻¹ times the covector. `tolerance` is that of an iterative solve."""
        x = covector / self.scaling
        if self._diagonal:
            return x / (self.scaling * self.unknown.volumes)
        x = self._solver.solve(x[None], tolerance)[0]
        if self.prior.norm == "H2":
            x = self._solver.solve((x * self.unknown.volumes)[None], tolerance)[0]
        return x / self.scaling

    def multiply(self, matrix: PETSc.Mat, x: Floats) -> Floats:
        """Return the product of x with a matrix over this unknown's parameters."""
        product = np.empty_like(x)
        matrix.mult(self.unknown.vector(x), self.unknown.vector(product))
        return product

    def assemble(self) -> PETSc.Mat | None:
        """Return M as a matrix, unless it is diagonal."""
        if self._diagonal:
            return None
        matrix = self._h1_matrix.copy()
        if self.prior.norm == "H2":
            matrix.diagonalScale(L=self.unknown.vector(1 / self.unknown.volumes))
            matrix = self._h1_matrix.matMult(matrix)
        matrix.diagonalScale(*[self.unknown.vector(self.scaling)] * 2)
        return matrix

    @cached_property
    def _h1_matrix(self) -> PETSc.Mat:
        unknown, space = self.unknown, self.unknown.dofs.space
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        squared = fem.Constant(space.mesh, self.length**2)  # compiled once for all lengths
        stiffness = squared * self._stiffening * ufl.inner(self.gradient(u), self.gradient(v))
        form = (u * v + stiffness) * unknown.measure
        return unknown.matrix(unknown.domain.compile(form))

    @cached_property
    def _solver(self) -> LinearSolver:
        solver = LinearSolver(self._h1_matrix, self.dimension, definite=True)
        solver.refresh()
        return solver

    @property
    def dimension(self) -> int:
        """The dimension by which a linear solver is chosen."""
        return 2 if self.unknown.placement.boundary else self.unknown.domain.dimension
