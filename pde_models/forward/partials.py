"""The partial derivatives of a vector form, such as the residual, and their transposes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix, create_matrix
from petsc4py import PETSc
from scipy.sparse import csr_array

from pde_models.fem import forms
from pde_models.forward.equation import Equation
from pde_models.geometry.mesh_data import Floats


class Partial:
    """∂R/∂f at the equation's loaded state. Arrays have ghosts, which the caller must sum.

    The first use of a method is collective.
    """

    def __init__(self, equation: Equation, form: ufl.Form, function: fem.Function) -> None:
        self._equation, self._form, self._function = equation, form, function
        self.is_zero = function not in form.coefficients()
        (self._test,) = form.arguments()
        self._direction = fem.Function(function.function_space)
        self._multiplier = fem.Function(self._test.ufl_function_space())

    def add_product(self, direction: Floats, total: Floats) -> None:
        """Add ∂R/∂f times the direction to the total."""
        if not self.is_zero:
            form = self.forward_form  # all ranks compile it, whatever their direction
            if direction.any():
                self._direction.x.array[:] = direction
                fem.assemble_vector(total, form)

    def transposed_product(self, multiplier: Floats) -> Floats:
        """Return (∂R/∂f)ᵀ times the multiplier."""
        product = np.zeros(len(self._direction.x.array))
        if not self.is_zero:
            self._multiplier.x.array[:] = multiplier
            fem.assemble_vector(product, self.backward_form)
        return product

    def matrix(self) -> csr_array:
        """Assemble this rank's cells into a matrix, for when many products will follow."""
        shape = len(self._multiplier.x.array), len(self._direction.x.array)
        if self.is_zero:
            return csr_array(shape)
        matrix = self.pattern
        matrix.zeroEntries()
        assemble_matrix(matrix, self._matrix_form)
        matrix.assemble()
        starts, columns, values = matrix.getISLocalMat().getValuesCSR()
        return csr_array((values, columns, starts[: shape[0] + 1]), shape)

    @cached_property
    def forward_form(self) -> fem.Form:
        return self._compile(forms.derivative(self._form, self._function, self._direction))

    @cached_property
    def backward_form(self) -> fem.Form:
        weighted = ufl.replace(self._form, {self._test: self._multiplier})
        return self._compile(forms.derivative(weighted, self._function))

    @cached_property
    def _matrix_form(self) -> fem.Form:
        return self._compile(forms.derivative(self._form, self._function))

    @cached_property
    def pattern(self) -> PETSc.Mat:
        # DOLFINx's own matrices cannot couple a vector state with a scalar coefficient.
        return create_matrix(self._matrix_form, "is")

    def _compile(self, form: ufl.Form) -> fem.Form:
        return self._equation.domain.compile(form)


class Partials:
    """All partial derivatives of a form, at the step and experiment that the equation has loaded.

    `changes` and `loads` are that experiment's, with a row for each time.
    """

    def __init__(self, equation: Equation, form: ufl.Form) -> None:
        self._equation = equation
        self.by_state = Partial(equation, form, equation.u)
        self.by_old_state = Partial(equation, form, equation.u_old)
        self.by_unknown = [Partial(equation, form, each.function) for each in equation.coefficients]

    def add_product(
        self, directions: Sequence[Floats], changes: Floats, step: int, total: Floats
    ) -> None:
        """Add B δc + E δu_old to the total. The caller adds A δu."""
        for partial, direction in zip(self.by_unknown, directions, strict=True):
            partial.add_product(direction[step], total)
        if step:
            self.by_old_state.add_product(self._equation.scheme.old(changes, step), total)

    def add_transposed_product(
        self, multiplier: Floats, covectors: Sequence[Floats], loads: Floats, step: int
    ) -> None:
        """Add Bᵀp to the coefficients' covectors, and Eᵀp to the loads of earlier steps."""
        parts = zip(self._equation.coefficients, self.by_unknown, covectors, strict=True)
        for coefficient, partial, covector in parts:
            coefficient.add(covector, step, partial.transposed_product(multiplier))
        # The initial state's load counts only if an unknown is part of that state.
        if step > 1 or (step and self._equation.prescribed.names):
            product = self.by_old_state.transposed_product(multiplier)
            for earlier, weight in self._equation.scheme.earlier(step):
                loads[earlier] += weight * product
