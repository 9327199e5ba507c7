"""The complete electrode model of electrical impedance tomography:

    ∇·(a∇u) = 0,   u + zₗ a ∂u/∂n = Uₗ on electrode l,   ∫ₗ a ∂u/∂n = Iₗ,   no flux elsewhere.

The electrodes' potentials Uₗ = (∫ₗ u + zₗIₗ) / |eₗ| are eliminated, so the state is u alone. All
readings are linear in the resistance matrix T, where U = TI and both sum to zero.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from pde_models.errors import ModelError
from pde_models.fem.dofs import Dofs
from pde_models.fem.reductions import global_max
from pde_models.forward.equation import Equation, Experiment, Physics
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Observation
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.linear.choice import Options
from pde_models.linear.solver import TIGHT
from pde_models.parameters.space import Parameters

# The default resistance of a contact, as a share of the body's.
DEFAULT_CONTACT = 1e-3
# Patterns count as dependent where their singular values are below this share of the largest.
RANK_TOLERANCE = 1e-10


class Electrodes:
    """The electrodes' areas, means and contact terms on a state's space. Methods are collective."""

    def __init__(self, dofs: Dofs, groups: Sequence[str]) -> None:
        domain = dofs.domain
        if domain.dimension == 1:
            raise ModelError("Electrodes need a 2D or 3D mesh. In 1D, give the currents as fluxes.")
        self._dofs = dofs
        self._electrode_of = _electrode_of_dofs(dofs, groups)
        facets = np.vstack([np.column_stack(domain.facets(group)) for group in groups])
        entities = np.unique(facets, axis=0).astype(np.int32).ravel()
        ds = ufl.Measure("ds", domain.mesh, subdomain_id=0, subdomain_data=[(0, entities)])
        u, v = ufl.TrialFunction(dofs.space), ufl.TestFunction(dofs.space)
        mass = assemble_matrix(domain.compile(u * v * ds))
        mass.assemble()
        covered = np.flatnonzero(self._electrode_of >= 0)
        entries = mass.getRowSum().array[covered], (covered, self._electrode_of[covered])
        integrals = sparse.csr_array(entries, shape=(dofs.owned, len(groups)))
        self.areas: Floats = domain.comm.allreduce(integrals.sum(axis=0))
        # Column l takes the mean of a state over electrode l.
        self.means = sparse.csr_array(integrals / self.areas)
        # Σₗ ∫ₗ (u − mean u)(v − mean v)
        self._deviations = _times_transpose(sparse.csr_array(integrals / np.sqrt(self.areas)), dofs)
        self._deviations.aypx(-1.0, mass)

    def contact_matrix(self, impedances: Floats) -> PETSc.Mat:
        """Return the matrix of Σₗ ∫ₗ (u − mean u)(v − mean v) / zₗ."""
        matrix = self._deviations.copy()
        matrix.diagonalScale(self._dofs.vector(1 / impedances[self._electrode_of]))
        return matrix


class ElectrodeReadings(Observation):
    """Readings that are linear in T. Only rank 0 has the readings and their operator."""

    def __init__(
        self, model: "ElectrodeModel", operator: LinearOperator | None, zero: Floats | float = 0.0
    ) -> None:
        self._model, self._operator, self._zero = model, operator, zero
        super().__init__(model.parameters.comm, np.arange(operator.shape[0] if operator else 0))

    def value(self, states: Floats) -> PETSc.Vec:
        return self.read(self._model.resistance(states) - self._zero)

    def measure(self, states: Floats) -> PETSc.Vec:
        return self.read(self._model.bulk_resistance(states))

    def pull_back(self, covector: PETSc.Vec) -> Floats:
        model = self._model
        loads = np.zeros((1, model.basis.shape[1], model.equation.dofs.size))
        loads[0, :, : model.equation.dofs.owned] = self.read_transposed(covector) @ model.loads
        return loads

    def read(self, resistance: Floats) -> PETSc.Vec:
        """Apply the operator to a resistance matrix."""
        return self.vector(self._operator @ resistance.ravel() if self._operator else np.zeros(0))

    def read_transposed(self, covector: PETSc.Vec) -> Floats:
        """Return the transpose of `read`, as a matrix in the model's basis of currents."""
        basis, matrix = self._model.basis, None
        if self._operator:
            matrix = (
                basis.T @ self._operator.rmatvec(covector.array_r).reshape(len(basis), -1) @ basis
            )
        return np.asarray(self.layout.comm.bcast(matrix))


class ElectrodeModel(PdeModel):
    """Solves for one basis of all currents and measurement patterns. `observe` sets the readings.

    The system is symmetric, so these states solve every adjoint problem as well: neither the
    derivative nor its adjoint needs a further solve.

    Args:
        parameters: The space of the conductivity.
        groups: The mesh's boundary group for each electrode.
        patterns: All currents and measurement patterns, as rows with an entry for each electrode.
        impedances: The contact impedances zₗ. By default they are small.
        degree: The degree of the state's Lagrange elements.
        options: The user's PETSc options for the linear solver.
    """

    observations: ElectrodeReadings

    def __init__(
        self,
        parameters: Parameters,
        groups: Sequence[str],
        patterns: Floats,
        impedances: Floats | None = None,
        *,
        degree: int = 1,
        options: Options | None = None,
    ) -> None:
        (unknown,) = parameters.unknowns
        self.parameters = parameters
        balanced = patterns - patterns.mean(axis=1, keepdims=True)
        self.basis: Floats = parameters.comm.bcast(linalg.orth(balanced.T, RANK_TOLERANCE))
        element = basix.ufl.element("Lagrange", unknown.domain.mesh.basix_cell(), degree)
        physics = Physics(_conduction, element, definite=True)
        experiments = [Experiment()] * self.basis.shape[1]
        self.equation = Equation(unknown.domain, physics, [unknown], experiments)
        self.electrodes = Electrodes(self.equation.dofs, groups)
        self.loads = np.ascontiguousarray((self.electrodes.means @ self.basis).T)
        self.set_impedances(self._default_impedances() if impedances is None else impedances)
        super().__init__(self.equation, parameters, ElectrodeReadings(self, None), options)

    @property
    def derivative_cost(self) -> Literal["free"]:
        return "free"

    def set_impedances(self, impedances: Floats) -> None:
        """Change the contact impedances. Earlier linearizations become stale."""
        self.impedances = impedances
        self.equation.set_extra_terms(self.electrodes.contact_matrix(impedances), self.loads)

    def linearize(
        self, x: PETSc.Vec, tolerance: float = TIGHT, *, keep_matrices: bool = False
    ) -> "ElectrodeLinearization":
        return ElectrodeLinearization(self, self._states_at(x, tolerance), tolerance)

    def resistance_at(self, x: PETSc.Vec) -> Floats:
        """Solve at x, and return T."""
        return self.linearize(x).resistance

    def observe(self, operator: LinearOperator | None, zero: Floats | float = 0.0) -> None:
        """Set F to `operator @ (T − zero).ravel()`. Only the operator on rank 0 is used."""
        root = self.parameters.comm.rank == 0
        self.observations = ElectrodeReadings(self, operator if root else None, zero)

    def resistance(self, states: Floats) -> Floats:
        """Return T, projected onto the span of the patterns."""
        contacts = (self.basis.T * self.impedances / self.electrodes.areas) @ self.basis
        return self.bulk_resistance(states) + self.basis @ contacts @ self.basis.T

    def bulk_resistance(self, states: Floats) -> Floats:
        """Return T without the drop over the contacts."""
        return self.sum_over_ranks(states[0, :, : self.equation.dofs.owned] @ self.loads.T)

    def sum_over_ranks(self, parts: Floats) -> Floats:
        """Sum the ranks' matrices, and convert from the basis of currents to the electrodes."""
        return self.basis @ self.parameters.comm.allreduce(parts) @ self.basis.T

    def _default_impedances(self) -> Floats:
        """Return impedances that give each contact a small share of the body's resistance."""
        (unknown,) = self.parameters.unknowns
        largest = global_max(self.parameters.comm, unknown.initial)
        widths = self.electrodes.areas ** (1 / (unknown.domain.dimension - 1))
        return DEFAULT_CONTACT * widths / largest


class ElectrodeLinearization(PdeLinearization):
    """With Bᵢ = ∂R/∂a at state i, a change δa changes T by −uⱼᵀBᵢδa."""

    _model: ElectrodeModel

    def __init__(self, model: ElectrodeModel, states: Floats, tolerance: float) -> None:
        super().__init__(model, states, tolerance)
        self.resistance = model.resistance(states)  # T at this point

    def derivative(self, h: PETSc.Vec) -> PETSc.Vec:
        self._current()
        model, (states,) = self._model, self.states
        direction = model.parameters.unknowns[0].push(h.array_r)
        loads = (self._partials @ direction).reshape(states.shape)
        return model.observations.read(-model.sum_over_ranks(loads @ states.T))

    def transpose(self, covector: PETSc.Vec, tolerance: float | None = None) -> PETSc.Vec:
        self._current()
        model, (states,) = self._model, self.states
        (unknown,) = model.parameters.unknowns
        total = self._partials.T @ (-model.observations.read_transposed(covector) @ states).ravel()
        unknown.dofs.scatter_reverse(total)
        return model.parameters.join([unknown.pull(total)])

    def responses(self, patch_of: Indices, count: int) -> Floats:
        """Return ∂T/∂log a for each patch, given the patch of each of a's degrees of freedom."""
        self._current()
        model, (states,) = self._model, self.states
        conductivity = model.parameters.unknowns[0].function.x.array
        places = np.arange(len(patch_of)), patch_of
        loads = self._partials @ sparse.csr_array((conductivity, places), (len(patch_of), count))
        size = states.shape[1]
        rows = [loads[n * size : (n + 1) * size].T @ states.T for n in range(len(states))]
        return -model.sum_over_ranks(np.stack(rows, axis=1))

    @cached_property
    def _partials(self) -> sparse.csr_array:
        """All Bᵢ, stacked vertically."""
        model, blocks = self._model, []
        for experiment in range(self.states.shape[1]):
            model.equation.load(self.states, 0, experiment)
            blocks.append(model.partials.by_unknown[0].matrix())
        return sparse.vstack(blocks, format="csr")


def _conduction(
    u: ufl.Coefficient, v: ufl.Argument, a: ufl.Coefficient, dx: ufl.Measure
) -> ufl.Form:
    return a * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx


def _electrode_of_dofs(dofs: Dofs, groups: Sequence[str]) -> Indices:
    """Return the electrode of each owned degree of freedom, or −1."""
    electrode_of = np.full(dofs.size, -1)
    for number, group in enumerate(groups):
        covered = dofs.on_boundary(group)
        other = dofs.domain.comm.allreduce(electrode_of[covered].max(initial=-1), MPI.MAX)
        if other >= 0:
            raise ModelError(
                f"The electrodes '{groups[other]}' and '{group}' touch, which is a short circuit. "
                "Leave at least one facet between them."
            )
        electrode_of[covered] = number
    return electrode_of[: dofs.owned]


def _times_transpose(columns: sparse.csr_array, dofs: Dofs) -> PETSc.Mat:
    """Return CCᵀ, where each rank holds the rows of C for its degrees of freedom."""
    csr = columns.indptr.astype(PETSc.IntType), columns.indices.astype(PETSc.IntType), columns.data
    sizes = dofs.sizes, (None, columns.shape[1])
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=dofs.domain.comm)
    return matrix.matMult(matrix.transpose(PETSc.Mat()))
