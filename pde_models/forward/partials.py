"""A partial derivative of the residual, and its transpose."""

from functools import cached_property

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc
from scipy.sparse import csr_array

from pde_models.fem import forms
from pde_models.forward.equation import Equation
from pde_models.geometry.mesh_data import Floats


class Partial:
    """∂R/∂f at the equation's loaded state. Arrays have ghosts, which the caller must sum."""

    def __init__(self, equation: Equation, function: fem.Function) -> None:
        self._equation = equation
        self._function = function
        self._direction = fem.Function(function.function_space)
        self._multiplier = fem.Function(equation.dofs.space)

    def add_product(self, direction: Floats, total: Floats) -> None:
        """Add ∂R/∂f times the direction to the total."""
        self._direction.x.array[:] = direction
        fem.assemble_vector(total, self.forward_form)

    def add_transposed_product(self, multiplier: Floats, total: Floats) -> None:
        """Add (∂R/∂f)ᵀ times the multiplier to the total."""
        self._multiplier.x.array[:] = multiplier
        fem.assemble_vector(total, self.backward_form)

    def matrix(self) -> csr_array:
        """Assemble this rank's cells into a matrix, for when many products will follow."""
        matrix = self.pattern
        matrix.zeroEntries()
        assemble_matrix(matrix, self._matrix_form)
        matrix.assemble()
        starts, columns, values = matrix.getISLocalMat().getValuesCSR()
        shape = len(self._multiplier.x.array), len(self._direction.x.array)
        return csr_array((values, columns, starts[: shape[0] + 1]), shape)

    @cached_property
    def forward_form(self) -> fem.Form:
        return self._compile(forms.derivative(self._equation.form, self._function, self._direction))

    @cached_property
    def backward_form(self) -> fem.Form:
        weighted = ufl.replace(self._equation.form, {self._equation.v: self._multiplier})
        return self._compile(forms.derivative(weighted, self._function))

    @cached_property
    def _matrix_form(self) -> fem.Form:
        return self._compile(forms.derivative(self._equation.form, self._function))

    @cached_property
    def pattern(self) -> PETSc.Mat:
        # DOLFINx's own matrices cannot couple a vector state with a scalar coefficient.
        return create_matrix(self._matrix_form, kind="is")

    def _compile(self, form: ufl.Form) -> fem.Form:
        return self._equation.domain.compile(form)
