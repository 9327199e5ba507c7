"""The discrete equation R(u, u_old, c) = 0 of each experiment, from a weak form."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models import forms
from pde_models.dofs import Dofs
from pde_models.domain import Domain
from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.profiles import Known, Profile, is_transient, sample
from pde_models.unknowns import Unknown

# A profile for each of some components of the state.
type Components = Mapping[int, Profile]


@dataclass(frozen=True)
class Experiment:
    """One excitation. Boundary conditions are keyed by the mesh's groups."""

    source: Components = field(default_factory=dict)
    dirichlet: Mapping[str, Components] = field(default_factory=dict)
    neumann: Mapping[str, Components] = field(default_factory=dict)
    # The flux is coefficient · (ambient − u).
    robin: Mapping[str, tuple[Components, Components]] = field(default_factory=dict)
    initial: Components = field(default_factory=dict)
    knowns: Mapping[str, Profile] = field(default_factory=dict)


@dataclass(frozen=True)
class Physics:
    """`residual` returns the weak form from the arguments that it names."""

    residual: Callable[..., ufl.Form]
    element: Any  # a Basix UFL element
    definite: bool = False  # the Jacobian is known to be symmetric and positive definite


class Equation:
    """Forms are built once; `load` puts an experiment and a time into them. All is collective."""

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
        self.unknowns = unknowns
        self.experiments = experiments
        self.transient = times is not None
        # A state for each of these; a transient problem is given the first.
        self.times = np.zeros(1) if times is None else times
        self.steps = range(int(self.transient), len(self.times))
        space = self._space(physics.element)
        self.dofs = Dofs(domain, space)
        self.u, self.u_old, self.v = (
            fem.Function(space),
            fem.Function(space),
            ufl.TestFunction(space),
        )
        self._time, self._time_step = fem.Constant(domain.mesh, 0.0), fem.Constant(domain.mesh, 1.0)
        self._degree = physics.element.embedded_superdegree
        self._knowns: list[Known] = []
        self._constraints = self._find_constraints()
        form = self._weak_form(physics.residual)
        self.form = forms.with_fixed_quadrature(sum(self._conditions(), form), domain)
        self.jacobian = forms.derivative(self.form, self.u)
        self.linear_in_state = self.u not in self.jacobian.coefficients()
        self._residual = domain.compile(self.form)
        # A model may add a constant matrix and a load for each experiment that no form describes.
        self.extra_matrix: PETSc.Mat | None = None
        self.extra_loads: Floats | None = None

    def jacobian_key(self, experiment: int) -> tuple[Any, ...]:
        """Return what is equal for experiments that can share a factorization."""
        if self._jacobian_uses(self.u, self.u_old):
            return (experiment,)
        fixed = sorted(key for key, _ in self._dirichlet(experiment))
        used = (known for known in self._knowns if self._jacobian_uses(known.term))
        return (*fixed, *(known.first_alike(experiment) for known in used))

    @property
    def jacobian_varies_in_time(self) -> bool:
        transient = (known.term for known in self._knowns if known.transient)
        return self._jacobian_uses(self.u, self.u_old, self._time, *transient)

    @property
    def jacobian_varies_with_unknowns(self) -> bool:
        return self._jacobian_uses(self.u, self.u_old, *(each.function for each in self.unknowns))

    @property
    def linear_in_unknowns(self) -> bool:
        """Whether the state is an affine function of x."""
        functions = {unknown.function for unknown in self.unknowns}
        slopes = (forms.derivative(self.form, function) for function in functions)
        return not (
            self.jacobian_varies_with_unknowns
            or any(unknown.logarithmic for unknown in self.unknowns)
            or any({self.u_old, *functions} & set(slope.coefficients()) for slope in slopes)
        )

    def load(self, states: Floats, step: int, experiment: int) -> None:
        """Make the forms those of this step, given states as (steps, experiments, dofs)."""
        self.u.x.array[:] = states[step, experiment]
        if self.transient:
            self.u_old.x.array[:] = states[step - 1, experiment]
            self._time.value = self.times[step]
            self._time_step.value = self.times[step] - self.times[step - 1]
        for known in self._knowns:
            known.load(experiment, self.times[step])

    def residual(self, experiment: int) -> Floats:
        """Return R at what is loaded, for the owned degrees of freedom."""
        values = np.zeros(self.dofs.size)
        fem.assemble_vector(values, self._residual)
        self.dofs.collect(values)
        values = values[: self.dofs.owned]
        if self.extra_matrix is not None:
            state, total = self.u.x.array[: self.dofs.owned], self.dofs.vector(values)
            self.extra_matrix.multAdd(self.dofs.vector(state), total, total)
        return values if self.extra_loads is None else values - self.extra_loads[experiment]

    def fixed_dofs(self, experiment: int) -> Indices:
        dofs = [self._constraints[key] for key, _ in self._dirichlet(experiment)]
        return np.unique(np.concatenate([np.zeros(0, int), *dofs]))

    def first_states(self) -> Floats:
        """Return the initial states at every step, with the Dirichlet values of that step."""
        states = np.zeros((len(self.times), len(self.experiments), self.dofs.size))
        for number, experiment in enumerate(self.experiments):
            for component, profile in experiment.initial.items():
                dofs = self.dofs.in_cells(slice(None), component)
                states[:, number, dofs] = sample(profile, self.dofs, dofs)
            for key, profile in self._dirichlet(number):
                dofs = self._constraints[key]
                for step in self.steps:
                    if step == self.steps[0] or is_transient(profile):
                        values = sample(profile, self.dofs, dofs, self.times[step])
                    states[step, number, dofs] = values
        return states

    def _space(self, element: Any) -> fem.FunctionSpace:
        degree = element.embedded_superdegree
        if degree and element == basix.ufl.element(
            "Lagrange", self.domain.mesh.basix_cell(), degree
        ):
            return self.domain.scalar_space(degree)
        return fem.functionspace(self.domain.mesh, element)

    def _jacobian_uses(self, *terms: Any) -> bool:
        return not {*self.jacobian.coefficients(), *self.jacobian.constants()}.isdisjoint(terms)

    def _dirichlet(self, experiment: int) -> list[tuple[tuple[str, int], Profile]]:
        conditions = self.experiments[experiment].dirichlet.items()
        return [((group, k), value) for group, values in conditions for k, value in values.items()]

    def _find_constraints(self) -> dict[tuple[str, int], Indices]:
        keys = {key for n in range(len(self.experiments)) for key, _ in self._dirichlet(n)}
        return {key: self.dofs.on_boundary(*key) for key in sorted(keys)}

    def _known(self, profiles: Sequence[Profile], degree: int, boundary: str | None = None) -> Any:
        self._knowns.append(Known(self.domain, profiles, degree, boundary))
        return self._knowns[-1].term

    def _weak_form(self, residual: Callable[..., ufl.Form]) -> ufl.Form:
        mesh = self.domain.mesh
        offered = {"u": self.u, "v": self.v, "dx": self.domain.dx, "ds": self.domain.ds}
        offered |= {"x": ufl.SpatialCoordinate(mesh), "n": ufl.FacetNormal(mesh)}
        if self.transient:
            offered |= {"u_old": self.u_old, "t": self._time, "dt": self._time_step}
        offered |= {unknown.name: unknown.function for unknown in self.unknowns}
        for name in self.experiments[0].knowns:
            profiles = [experiment.knowns[name] for experiment in self.experiments]
            offered[name] = self._known(profiles, self._degree)
        wanted = inspect.signature(residual).parameters
        for name, parameter in wanted.items():
            if name not in offered and parameter.default is parameter.empty:
                cure = (
                    "Add a [time] section."
                    if name in ("u_old", "t", "dt")
                    else ("Name it in [unknown] or [model.coefficients], or take it out.")
                )
                raise ModelError(
                    f"The residual asks for '{name}', but only {', '.join(offered)} exist. {cure}"
                )
        form = residual(**{name: offered[name] for name in wanted if name in offered})
        needed = {"u": self.u} | {unknown.name: unknown.function for unknown in self.unknowns}
        forms.require_residual(
            form, self.v, needed | ({"u_old": self.u_old} if self.transient else {})
        )
        for name in self.experiments[0].knowns:
            if name not in wanted:
                raise ModelError(
                    f"The residual takes no argument '{name}', so that coefficient would be "
                    "ignored. Add it to the arguments, or take it out of the case."
                )
        return form

    def _conditions(self) -> list[ufl.Form]:
        """Return the terms of the sources and of the Neumann and Robin conditions."""

        def by_component(tables: list[Components], boundary: str | None) -> dict[int, Any]:
            used = sorted({k for table in tables for k, value in table.items() if value != 0})
            for component in used:
                self.dofs.component(component)
            profiles = {k: [table.get(k, 0.0) for table in tables] for k in used}
            return {k: self._known(profiles[k], self._degree + 1, boundary) for k in used}

        experiments, dx, ds = self.experiments, self.domain.dx, self.domain.ds
        u, v = forms.scalars(self.u), forms.scalars(self.v)
        sources = by_component([experiment.source for experiment in experiments], None)
        terms = [-source * v[k] * dx for k, source in sources.items()]
        for group in dict.fromkeys(name for each in experiments for name in each.neumann):
            self.domain.facets(group)
            fluxes = by_component([each.neumann.get(group, {}) for each in experiments], group)
            terms += [-flux * v[k] * ds(group) for k, flux in fluxes.items()]
        for group in dict.fromkeys(name for each in experiments for name in each.robin):
            self.domain.facets(group)
            pairs = [each.robin.get(group, ({}, {})) for each in experiments]
            transfer = by_component([coefficient for coefficient, _ in pairs], group)
            ambient = by_component([value for _, value in pairs], group)
            terms += [
                h * (u[k] - ambient.get(k, 0)) * v[k] * ds(group) for k, h in transfer.items()
            ]
        return terms
