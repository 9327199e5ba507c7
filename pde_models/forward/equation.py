"""The discrete equation R(u, u_old, c) = 0 of each experiment, from a weak form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem import forms
from pde_models.fem.dofs import Dofs, scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.fem.loads import NarrowLoad
from pde_models.fem.profiles import KnownTerm
from pde_models.forward.axisymmetry import revolution_weight
from pde_models.forward.coefficients import History, as_coefficient
from pde_models.forward.conditions import Conditions, Experiment, factor_names
from pde_models.forward.loading import LOADS, Loads, Placeholder
from pde_models.forward.memory import require_memory_for_matrices, require_memory_for_states
from pde_models.forward.prescribed import PrescribedUnknowns
from pde_models.forward.scheme import Scheme
from pde_models.forward.variation import Variation
from pde_models.forward.weak_form import (
    call_residual,
    known_terms,
    require_residual,
    require_unknowns_in_form,
    required_arguments,
)
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown


@dataclass(frozen=True)
class Physics:
    """A weak form with its element. `residual` returns the form from the arguments it names."""

    residual: Callable[..., ufl.Form]
    element: Any  # a Basix UFL element
    definite: bool = False  # the Jacobian is known to be symmetric and positive definite
    axisymmetric: bool = False  # the state is scalar, x is the radius, and all terms get its weight
    has_rate: bool = False  # u_old and dt are known to occur only as a factor (u − u_old)/dt
    time_order: int = 1  # 2 needs `has_rate`
    flux: Callable[..., Any] | None = None  # returns the flow per unit area, from named arguments


class Equation:
    """Forms are built once; `load` puts an experiment and a time into them. Collective.

    Args:
        domain: The mesh.
        physics: The weak form and the state's element.
        unknowns: The coefficients that are sought.
        experiments: The sources, conditions and known coefficients of each experiment.
        times: The times of the initial state and of each step, or None for a steady problem.
    """

    def __init__(
        self,
        domain: Domain,
        physics: Physics,
        unknowns: Sequence[Unknown],
        experiments: Sequence[Experiment],
        times: Floats | None = None,
    ) -> None:
        self.domain = domain
        self.definite = physics.definite
        self.has_rate = physics.has_rate
        self._flux = physics.flux
        self.unknowns = unknowns
        self.experiments = experiments
        self.transient = times is not None
        # There is a state at each of these times. A transient problem's first is its initial state.
        self.times = np.zeros(1) if times is None else times
        self.steps = range(int(self.transient), len(self.times))
        self.scheme = Scheme(self.times)
        if physics.time_order == 2:
            jumps = Variation(experiments, domain, (self.times[0], self.times[-1])).jumps
            self.scheme = Scheme(self.times, 2, jumps)
        self.coefficients = [as_coefficient(each, self.times, domain) for each in unknowns]
        require_memory_for_matrices(domain, physics.element)
        self.dofs = self._dofs_of(physics.element)
        space = self.dofs.space
        if self.transient:
            require_memory_for_states(self.dofs, len(self.steps), len(experiments))
        self.u, self.u_old = fem.Function(space), fem.Function(space)
        self.v = ufl.TestFunction(space)
        if len(forms.scalars(self.u)) != self.dofs.component_count:
            raise ModelError(
                "The state's element has a symmetry, so its components cannot be numbered. "
                "Use a vector of the distinct entries."
            )
        self._time, self._time_step = fem.Constant(domain.mesh, 0.0), fem.Constant(domain.mesh, 1.0)
        vectors = {
            name: known_terms(self.dofs, experiments, name) for name in experiments[0].knowns
        }
        knowns = {name: known for each in vectors.values() for name, known in each.items()}
        # What the residual function was given by name, and the form that it returned.
        self.named_terms, self.weak_form = self._weak_form(physics.residual, vectors)
        self.named_terms |= {name: known.term for name, known in knowns.items()}
        # The factor in every integral: 2πr for a body of revolution.
        self.weight = revolution_weight(domain) if physics.axisymmetric else 1
        self.conditions = Conditions(
            self.dofs, experiments, self.times, self.steps, physics.axisymmetric
        )
        self.prescribed = PrescribedUnknowns(self.dofs, self.coefficients, self.conditions)
        self._loads = Loads(self.dofs, experiments, self.scheme, self.weak_form, self.named_terms)
        self.form = forms.with_fixed_quadrature(self._loads.complete(knowns, self.weight), domain)
        used = {*self.form.coefficients(), *self.form.constants()}
        self._knowns = [
            known for known in (*knowns.values(), *self._loads.knowns) if known.term in used
        ]
        in_form = (
            each for each in self.coefficients if each.unknown.name not in self.prescribed.names
        )
        require_unknowns_in_form(self.form, {each.unknown.name: each.function for each in in_form})
        self.jacobian = forms.derivative(self.form, self.u)
        self._in_conditionals = forms.functions_in_conditions(self.form)
        self.linear_in_state = self.u not in {*self.jacobian.coefficients(), *self._in_conditionals}
        self._load_terms = self._constant_load_terms()
        # Only the form that the solves need is compiled now.
        _ = self._compiled_loads if self.unknowns_only_in_jacobian else self._compiled_residual
        self.extra_matrix: PETSc.Mat | None = None
        self.extra_loads: Floats | None = None
        self.version = 0  # counts the calls of `set_extra_terms`

    def set_extra_terms(self, matrix: PETSc.Mat, loads: Floats) -> None:
        """Add `matrix @ u − loads[experiment]`, which no form describes, to the residual."""
        self.extra_matrix, self.extra_loads = matrix, loads
        self.version += 1

    @property
    def unknown_versions(self) -> tuple[int, ...]:
        """A value that changes whenever an unknown does."""
        return tuple(unknown.version for unknown in self.unknowns)

    @property
    def narrow_loads(self) -> list[NarrowLoad]:
        """The sources and fluxes that the cells or the steps do not resolve, on every rank."""
        return self._loads.narrow

    @property
    def integrates_loads(self) -> bool:
        """Whether a load differs from its values at the nodes and at the ends of the steps."""
        return bool(self.narrow_loads) or any(each.transient for each in self._loads.knowns)

    @property
    def takes_any_step(self) -> bool:
        """Whether the form uses `dt`, and not a number that stands for it."""
        return self._time_step in self.weak_form.constants()

    def jacobian_key(self, experiment: int) -> tuple[Any, ...]:
        """Return a key that is equal for experiments that can share a factorization."""
        if self._jacobian_depends_on_state:
            return (experiment,)
        fixed = sorted(self.experiments[experiment].constraints)
        used = (known for known in self._knowns if self._jacobian_uses(known.term))
        return (*fixed, *(known.first_alike(experiment) for known in used))

    @property
    def jacobian_varies_in_time(self) -> bool:
        transient = [known.term for known in self._knowns if known.transient]
        transient += [each.function for each in self.coefficients if isinstance(each, History)]
        return self._jacobian_depends_on_state or self._jacobian_uses(self._time, *transient)

    @property
    def jacobian_varies_with_unknowns(self) -> bool:
        functions = (each.function for each in self.coefficients)
        return self._jacobian_depends_on_state or self._jacobian_uses(*functions)

    @property
    def unknowns_only_in_jacobian(self) -> bool:
        """Whether R = A(c)u − b, with loads b that never change."""
        return self._load_terms is not None

    @property
    def linear_in_unknowns(self) -> bool:
        """Whether the state is an affine function of x."""
        functions = {self.u_old, *(each.function for each in self.coefficients)}
        derivatives = (forms.derivative(self.form, function) for function in functions)
        return not (
            self.jacobian_varies_with_unknowns
            or any(unknown.logarithmic for unknown in self.unknowns)
            or functions & self._in_conditionals
            or any(functions & set(derivative.coefficients()) for derivative in derivatives)
        )

    def load(self, states: Floats, step: int, experiment: int) -> None:
        """Make the forms those of this step, given states as (steps, experiments, dofs)."""
        self.u.x.array[:] = states[step, experiment]
        if self.transient:
            self.u_old.x.array[:] = self.scheme.old(states[:, experiment], step)
        self.load_knowns(step, experiment)

    def load_knowns(self, step: int, experiment: int, dt: float | None = None) -> None:
        """Load the time, the known values and the unknowns of a step. `dt` overrides its length."""
        if self.transient:
            self._time.value = self.times[step]
            self._time_step.value = dt or self.scheme.dt[step]
            for coefficient in self.coefficients:
                coefficient.load(step)
        for known in self._knowns:
            known.load(experiment, self.times[step])

    def residual(self, experiment: int) -> Floats:
        """Return R at the state that `load` set, for the owned degrees of freedom."""
        values = np.zeros(self.dofs.size)
        if not self.unknowns_only_in_jacobian or self._state_is_nonzero():
            fem.assemble_vector(values, self._compiled_residual)
        elif self._compiled_loads:
            fem.assemble_vector(values, self._compiled_loads)
        self.dofs.scatter_reverse(values)
        values = values[: self.dofs.owned]
        if self.extra_matrix is not None:
            state, total = self.u.x.array[: self.dofs.owned], self.dofs.vector(values)
            self.extra_matrix.multAdd(self.dofs.vector(state), total, total)
        return values if self.extra_loads is None else values - self.extra_loads[experiment]

    def flux(self) -> Any:
        """Return the flow for each unit of area, as a vector expression."""
        if self._flux is None:
            raise ModelError(
                'Only the built-in equation has a flux at points. Read kind = "gradient", or the '
                '"outflow" through a boundary group.'
            )
        return call_residual(self._flux, self.named_terms, ())

    @cached_property
    def _compiled_residual(self) -> fem.Form:
        return self.domain.compile(self.form)

    @cached_property
    def _compiled_loads(self) -> fem.Form | None:
        assert self._load_terms is not None
        return None if self._load_terms.empty() else self.domain.compile(self._load_terms)

    def _constant_load_terms(self) -> ufl.Form | None:
        """Return the form of −b, if R = A(c)u − b with loads b that never change."""
        if self.transient or not (self.linear_in_state and self.jacobian_varies_with_unknowns):
            return None
        at_zero = ufl.replace(self.form, {self.u: ufl.zero(self.u.ufl_shape)})
        terms = ufl.algorithms.expand_derivatives(at_zero)
        functions = (each.function for each in self.coefficients)
        return terms if set(terms.coefficients()).isdisjoint(functions) else None

    def _state_is_nonzero(self) -> bool:
        return bool(self.domain.comm.allreduce(bool(self.u.x.array.any()), MPI.LOR))

    @property
    def _jacobian_depends_on_state(self) -> bool:
        return not self.linear_in_state or self._jacobian_uses(self.u_old)

    def _jacobian_uses(self, *terms: Any) -> bool:
        return not {*self.jacobian.coefficients(), *self.jacobian.constants()}.isdisjoint(terms)

    def _dofs_of(self, element: Any) -> Dofs:
        mesh, degree = self.domain.mesh, element.embedded_superdegree
        if degree and element == basix.ufl.element("Lagrange", mesh.basix_cell(), degree):
            return scalar_dofs(self.domain, degree)
        return Dofs(self.domain, fem.functionspace(mesh, element))

    def _weak_form(
        self, residual: Callable[..., ufl.Form], knowns: dict[str, dict[str, KnownTerm]]
    ) -> tuple[dict[str, Any], ufl.Form]:
        domain = self.domain
        needed = {"u": self.u} | {each.unknown.name: each.function for each in self.coefficients}
        offered = {"v": self.v, "dx": domain.dx, "ds": domain.ds}
        # An unknown that is a factor in an experiment need not be in the form as well.
        for name in factor_names(self.experiments):
            offered[name] = needed.pop(name)
        offered |= {"x": ufl.SpatialCoordinate(domain.mesh), "n": ufl.FacetNormal(domain.mesh)}
        for name, components in knowns.items():
            terms = [known.term for known in components.values()]
            offered[name] = ufl.as_vector(terms) if terms[1:] else terms[0]
        if self.transient:
            needed["u_old"] = self.u_old
            offered |= {"t": self._time, "dt": self._time_step}
        # A coefficient may have one of these names, and then keeps it.
        for name in required_arguments(residual):
            if name in LOADS and name not in needed | offered:
                needed[name] = Placeholder(self.dofs.space)
        form = call_residual(residual, needed | offered, knowns)
        require_residual(form, self.v, needed)
        return needed | offered, domain.with_groups(form)
