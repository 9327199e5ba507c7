"""The steps of a linear equation by products with matrices, which cost far less than assembly.

It is for a residual R = Ku + M(u − u_old)/dt + r, in which K and M do not change with time. The
derivative of R by the unknowns, in one direction, is of that form too.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import csr_array

from pde_models.fem import forms
from pde_models.forward.equation import Equation
from pde_models.forward.partials import Partial
from pde_models.geometry.mesh_data import Floats


class _LinearSteps:
    """One form of that kind, with K and M for each group of experiments that shares them."""

    def __init__(self, equation: Equation, form: ufl.Form) -> None:
        self._equation = equation
        self._by_state = Partial(equation, form, equation.u)
        self._by_old_state = Partial(equation, form, equation.u_old)
        zero = ufl.zero(equation.u.ufl_shape)
        rest = ufl.replace(form, {equation.u: zero, equation.u_old: zero})
        rest = ufl.algorithms.expand_derivatives(rest)
        self._rest = None if rest.empty() else equation.domain.compile(rest)
        self._matrices: dict[int, tuple[Hashable, csr_array, csr_array]] = {}

    def values(self, states: Floats, step: int, members: list[int], version: Hashable) -> Floats:
        """Return this rank's part of the form, with a row for each of these experiments."""
        values = self.products(states, step, members, version)
        if self._rest is not None:
            for experiment, row in zip(members, values, strict=True):
                self._equation.load_knowns(step, experiment)
                fem.assemble_vector(row, self._rest)
        return values

    def products(self, states: Floats, step: int, members: list[int], version: Hashable) -> Floats:
        """Return `values` without r. K and M are assembled once for each version."""
        equation, scheme, first = self._equation, self._equation.scheme, members[0]
        if first not in self._matrices or self._matrices[first][0] != version:
            equation.load_knowns(step, first, dt=np.inf)
            stiffness = self._by_state.matrix()
            equation.load_knowns(step, first, dt=1.0)
            self._matrices[first] = version, stiffness, -self._by_old_state.matrix()
        _, stiffness, mass = self._matrices[first]
        now = states[step, members]
        rates = (now - scheme.old(states, step)[members]) / scheme.dt[step]
        return np.ascontiguousarray((stiffness @ now.T + mass @ rates.T).T)


class StepMatrices:
    """Evaluates the residual and its derivative for experiments that share a Jacobian. Collective.

    Results have a row for each of the experiments, and ghosts that the caller must sum.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._residual = _LinearSteps(equation, equation.form)
        self._directions = [fem.Function(each.dofs.space) for each in equation.coefficients]
        pairs = zip(equation.coefficients, self._directions, strict=True)
        parts = (forms.derivative(equation.form, each.function, change) for each, change in pairs)
        form = ufl.Form([integral for part in parts for integral in part.integrals()])
        # The unknowns may be in the initial and Dirichlet values alone.
        self._derivative = None if form.empty() else _LinearSteps(equation, form)

    def residuals(self, states: Floats, step: int, members: list[int]) -> Floats:
        return self._residual.values(states, step, members, self._equation.unknown_versions)

    def derivatives(
        self,
        states: Floats,
        directions: Sequence[Floats],
        changes: Floats,
        step: int,
        members: list[int],
        sweep: Hashable,
    ) -> Floats:
        """Return the residual's change. `sweep` must differ for other directions."""
        for function, direction in zip(self._directions, directions, strict=True):
            function.x.array[:] = direction[step]
        loads = self._residual.products(changes, step, members, self._equation.unknown_versions)
        if self._derivative:
            loads += self._derivative.values(states, step, members, sweep)
        return loads
