"""Resistivity surveys in 2.5D: point electrodes, on ground that is the same across the line.

For each wavenumber kⱼ and electrode e, the potential g solves

    ∫ (∇g·∇v + kⱼ²gv)/ρ dx + ∫_far αⱼgv/ρ ds = v(xₑ),    αⱼ = kⱼ K₁(kⱼr)/K₀(kⱼr) cos θ,

where r runs from the middle of the line, at an angle θ to the normal. One ampere at e then gives
Gₑ = Σ wⱼg/π volts. A reading is R = G_AM − G_AN − G_BM + G_BN, and F is ln(R/R₁), with R₁ that for
ρ = 1 on the same mesh. This ratio is the apparent resistivity. Most of the mesh's error at the
electrodes cancels in it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import basix.ufl
import numpy as np
import scipy
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from pde_models.families.patches import Patches, PatchMatrices
from pde_models.families.quadrupoles import Quadrupoles
from pde_models.families.survey_readings import SurveyReadings
from pde_models.families.wavenumbers import wavenumbers
from pde_models.fem import forms
from pde_models.fem.dofs import scalar_dofs
from pde_models.fem.matrices import assemble_matrix
from pde_models.fem.reductions import global_max, global_min
from pde_models.forward.equation import Equation, Experiment, Physics
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.memory import require_memory_for_values
from pde_models.forward.model import PdeModel
from pde_models.geometry.ground import PADDING, split_boundary
from pde_models.geometry.mesh_data import Floats
from pde_models.linear.choice import Options
from pde_models.linear.solver import TIGHT, Costs
from pde_models.linear.spread import SpreadSolver
from pde_models.parameters.space import Parameters

# How many arrays with all potentials exist at once.
STATE_ARRAYS = 3


class SurveyModel(PdeModel):
    """Solves for a unit current at each electrode. Methods are collective.

    By reciprocity these potentials solve every adjoint problem too, so F' needs no further solve.

    Args:
        parameters: The space of the resistivity, on a 2D mesh whose y is the elevation.
        survey: The electrodes and the readings, on every rank.
        degree: The degree of the potential's Lagrange elements.
        options: The user's PETSc options for the linear solver.
    """

    observations: SurveyReadings
    _latest: "SurveyLinearization | None"

    def __init__(
        self,
        parameters: Parameters,
        survey: Quadrupoles,
        *,
        degree: int = 2,
        options: Options | None = None,
    ) -> None:
        (self._unknown,) = parameters.unknowns
        domain = self._unknown.domain
        self._wavenumbers, weights = wavenumbers(survey.least_distance, PADDING * survey.length)
        self._centre = survey.centre
        _, (cells, sides) = domain.on_whole_mesh(
            lambda mesh: split_boundary(mesh, survey.positions)
        )
        held, local = domain.find(cells)
        self._far = domain.ds.over(np.column_stack([local, sides[held]]), degree=2 * degree)
        self._near = domain.dx(degree=2 * degree)
        self._wavenumber = fem.Constant(domain.mesh, self._wavenumbers[-1])
        self._decay = fem.Function(domain.scalar_space(1))  # k K₁(kr)/K₀(kr)
        radii = np.linalg.norm(scalar_dofs(domain, 1).points - self._centre, axis=1)
        kr = np.outer(self._wavenumbers, np.maximum(radii, survey.least_distance))
        self._decays = self._wavenumbers[:, None] * scipy.special.k1e(kr) / scipy.special.k0e(kr)

        element = basix.ufl.element("Lagrange", domain.mesh.basix_cell(), degree)
        physics = Physics(self._residual, element, definite=True)
        equation = Equation(
            domain, physics, [self._unknown], [Experiment()] * len(survey.positions)
        )
        values = STATE_ARRAYS * len(weights) * len(survey.positions) * equation.dofs.size
        values += len(survey) * self._unknown.dofs.size
        require_memory_for_values(domain, values, "The potentials and the Jacobian", "mesh.refine")
        readings = SurveyReadings(equation.dofs, survey, weights)
        self._solver = SpreadSolver(equation.dofs, readings.sources.toarray(), options)
        self._form = domain.compile(equation.jacobian)
        self._is_normalized = False
        super().__init__(equation, parameters, readings)

    @property
    def solver_name(self) -> str:
        return self._solver.describe()

    @property
    def derivative_cost(self) -> Literal["free"]:
        return "free"

    def linearize(
        self, x: PETSc.Vec, tolerance: float = TIGHT, *, keep_matrices: bool = False
    ) -> "SurveyLinearization":
        if not (self._latest and self._latest.is_at(x)):
            self._latest = None  # frees its Jacobian first
            self._latest = SurveyLinearization(self, x, self._states_at(x, tolerance))
        return self._latest

    def reset_solvers(self, few_solves: bool = False) -> None:
        self._latest = None
        super().reset_solvers()

    def close(self) -> None:
        self._latest = None  # It refers back to the model, and is large.

    def unit_resistances(self) -> Floats:
        """Solve for R₁, which is one over each reading's geometric factor."""
        self._unknown.fill(np.ones(self._unknown.dofs.owned))
        return self.observations.resistances(self._potentials())

    def jacobian(self, states: Floats) -> Floats:
        """Return ∂F/∂f, with a row for each owned value of the unknown's function f."""
        readings, (patches, *terms, far) = self.observations, self._patches
        stiffness, mass = (each.assemble() for each in terms)
        matrices = np.empty((len(states), patches.size))
        for number, (k, share) in enumerate(zip(self._wavenumbers, readings.shares, strict=True)):
            self._load(number)
            matrices[number] = share * (stiffness + k**2 * mass + far.assemble())
        relative = sparse.diags_array(-readings.slopes(states)) @ readings.combination
        return patches.products(matrices, states, relative)

    def _terms(self, u: ufl.core.expr.Expr, v: ufl.Argument) -> tuple[ufl.Form, ...]:
        """Return the form's stiffness, its mass without the factor k², and its far boundary."""
        mesh, function = self._unknown.domain.mesh, self._unknown.function
        sigma = ufl.exp(-function) if self._unknown.holds_logarithm else 1 / function
        r = ufl.SpatialCoordinate(mesh) - fem.Constant(mesh, self._centre)
        cosine = ufl.max_value(ufl.dot(r, ufl.FacetNormal(mesh)), 0) / ufl.sqrt(ufl.dot(r, r))
        return (
            sigma * ufl.dot(ufl.grad(u), ufl.grad(v)) * self._near,
            sigma * u * v * self._near,
            sigma * self._decay * cosine * u * v * self._far,
        )

    def _residual(self, u: ufl.Coefficient, v: ufl.Argument) -> ufl.Form:
        stiffness, mass, far = self._terms(u, v)
        return stiffness + forms.weighted(mass, self._wavenumber**2) + far

    def _states_at(self, x: PETSc.Vec, tolerance: float) -> Floats:
        PETSc.garbage_cleanup(x.comm)
        unknown, readings = self._unknown, self.observations
        # The start is usually uniform, and then its solve gives R₁ too.
        uniform = None if self._is_normalized else self._uniform_value(x)
        if not (self._is_normalized or uniform):
            readings.unit_resistances, self._is_normalized = self.unit_resistances(), True
        unknown.assign(x.array_r)
        states = self._potentials()
        if uniform:
            readings.unit_resistances = readings.resistances(states) / uniform
            self._is_normalized = True
        return states

    def _uniform_value(self, x: PETSc.Vec) -> float | None:
        values, comm = self._unknown.values_of(x.array_r), self.parameters.comm
        least = global_min(comm, values)
        return least if least == global_max(comm, values) else None

    def _potentials(self) -> Floats:
        count = len(self._wavenumbers)
        self.costs += Costs(count * len(self.equation.experiments), count)
        return self._solver.solve(self._matrix, count)

    def _matrix(self, number: int) -> PETSc.Mat:
        self._load(number)
        return assemble_matrix(self.equation.dofs, self._form, self.systems[0].matrix)

    def _load(self, number: int) -> None:
        self._wavenumber.value = self._wavenumbers[number]
        self._decay.x.array[:] = self._decays[number]

    @cached_property
    def _patches(self) -> tuple[Patches, PatchMatrices, PatchMatrices, PatchMatrices]:
        patches = Patches(self._unknown.dofs, self.equation.dofs)
        terms = self._terms(ufl.TrialFunction(patches.broken), ufl.TestFunction(patches.broken))
        stiffness, mass, far = (PatchMatrices(patches, t, self._unknown.function) for t in terms)
        return patches, stiffness, mass, far


class SurveyLinearization(PdeLinearization):
    """A change δA changes G by −Σ wⱼ gᵀδAⱼg/π. The first product forms the dense Jacobian."""

    _model: SurveyModel

    def __init__(self, model: SurveyModel, x: PETSc.Vec, states: Floats) -> None:
        super().__init__(model, states, TIGHT)
        self._x = x.copy()
        (self._unknown,) = model.parameters.unknowns

    def is_at(self, x: PETSc.Vec) -> bool:
        """Return whether this linearization is still valid, and belongs to this point."""
        return self._version == self._model.version and x.equal(self._x)

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        return self.derivative_of_each([h])[0]

    def transpose(self, covector: PETSc.Vec, tolerance: float | None = None) -> PETSc.Vec:
        return self.transpose_of_each([covector])[0]

    def derivative_of_each(self, changes: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        model = self._current()
        pushed = np.array([self._unknown.push(h.array_r)[: len(self._jacobian)] for h in changes])
        images = model.parameters.comm.allreduce(pushed @ self._jacobian)
        return list(map(self._model.observations.from_all, images))

    def transpose_of_each(self, covectors: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        model = self._current()
        rows = np.array(list(map(self._model.observations.to_all, covectors))) @ self._jacobian.T
        return [model.parameters.join([self._unknown.pull(row)]) for row in rows]

    def sensitivities(self) -> list[Floats]:
        """Return the coverage: the sum of the readings' |∂ ln ρₐ/∂ ln ρ| / error, per area."""
        readings = self._current().observations
        weights = np.sqrt(readings.layout.comm.bcast(readings.weights))
        unknown, sums = self._unknown, np.abs(self._jacobian) @ weights
        if not unknown.holds_logarithm:
            sums *= unknown.function.x.array[: len(sums)]
        return [unknown.restrict(sums) / unknown.volumes]

    @cached_property
    def _jacobian(self) -> Floats:
        return self._model.jacobian(self.states)
