"""The space Y, and the linear map C from states into it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pde_models.errors import ModelError
from pde_models.fem.collective import Layout
from pde_models.fem.matrices import mass_matrix
from pde_models.forward.equation import Equation
from pde_models.forward.time_grid import SIMULTANEOUS
from pde_models.geometry.mesh_data import Floats, Indices


@dataclass(frozen=True)
class Sensors:
    """The place, experiment, component and time of each reading, and the number of its quantity."""

    points: Floats
    experiment: Indices
    component: Indices
    time: Floats
    quantity: Indices


class Observation(ABC):
    """Readings are spread over the ranks, with ⟨v, w⟩ = Σ weightᵢvᵢwᵢ unless `dual` is replaced.

    States are arrays (steps, experiments, dofs with ghosts). Every method is collective.
    """

    def __init__(self, comm: MPI.Comm, keys: Indices) -> None:
        self.layout = Layout(comm, keys)
        self.total = comm.allreduce(len(keys))
        self.weights = np.ones(len(keys))
        # Each reading's experiment, unless a reading or the inner product mixes several.
        self.experiments: Indices | None = None
        self.fitted = 0  # the number of nuisance values that are fitted to the readings

    @property
    def reads_states_alone(self) -> bool:
        """Whether the readings are Cu alone, with no part that is assembled from a form."""
        return True

    @abstractmethod
    def measure(self, states: Floats) -> PETSc.Vec:
        """Apply C."""

    @abstractmethod
    def pull_back(self, covector: PETSc.Vec) -> Floats:
        """Apply Cᵀ. The caller adds the values on ghosts to their owners."""

    def value(self, states: Floats) -> PETSc.Vec:
        """Return the readings of these states, which may differ from Cu by a constant."""
        return self.measure(states)

    def change(self, states: Floats, directions: Sequence[Floats], changes: Floats) -> PETSc.Vec:
        """Return the readings' change, given those of the coefficients and of the states."""
        return self.measure(changes)

    def transposed_change(
        self, states: Floats, covector: PETSc.Vec, covectors: Sequence[list[Floats]]
    ) -> Floats:
        """Transpose `change`: return the states' covector, and add to those of the coefficients."""
        return self.pull_back(covector)

    def sees_free_modes(self, modes: Floats) -> bool:
        """Return whether the readings depend on these free modes of the state."""
        return bool(self.measure(modes).norm() > 0)

    def vector(self, values: Floats) -> PETSc.Vec:
        """Wrap this rank's readings, without a copy."""
        return PETSc.Vec().createWithArray(values, (len(values), self.total), comm=self.layout.comm)

    def zeros(self) -> PETSc.Vec:
        return self.vector(np.zeros(len(self.weights)))

    def ones(self) -> PETSc.Vec:
        return self.vector(np.ones(len(self.weights)))

    def dual(self, v: PETSc.Vec) -> PETSc.Vec:
        """Return Mv, where vᵀMw is the inner product of Y."""
        return self.vector(self.weights * v.array_r)


class Sampling(Observation):
    """Each reading is a weighted sum of a rank's own values."""

    def __init__(self, equation: Equation, keys: Indices, matrix: sparse.sparray) -> None:
        super().__init__(equation.domain.comm, keys)
        self._shape = (len(equation.times), len(equation.experiments), equation.dofs.size)
        self._matrix = sparse.csr_array(matrix)
        self._transposed = self._matrix.T

    def measure(self, states: Floats) -> PETSc.Vec:
        return self.vector(self._matrix @ states.ravel())

    def pull_back(self, covector: PETSc.Vec) -> Floats:
        return np.reshape(self._transposed @ covector.array_r, self._shape)


class FieldObservation(Sampling):
    """Components of the state on the whole domain or on a boundary, in L².

    For each time and experiment, a rank's readings are a block of the values at `observed`.
    """

    def __init__(
        self, equation: Equation, components: Sequence[int], times: Floats, boundary: str | None
    ) -> None:
        domain, dofs = equation.domain, equation.dofs
        self._equation, self._times = equation, times
        component_of = np.full(dofs.size, -1)
        for k in components:
            found = dofs.on_boundary(boundary, k) if boundary else dofs.in_cells(slice(None), k)
            component_of[found] = k
        self.observed = np.flatnonzero(component_of[: dofs.owned] >= 0)
        self._components = component_of[self.observed]
        experiments = len(equation.experiments)
        self._blocks = len(times) * experiments
        steps, shares = between_steps(equation.times, times)
        places = (np.tile(np.arange(len(times)), 2), steps.ravel())
        in_time = sparse.csr_array((shares.ravel(), places), (len(times), len(equation.times)))
        select = sparse.eye_array(dofs.size, format="csr")[self.observed]
        matrix = sparse.kron(
            sparse.kron(in_time, sparse.eye_array(experiments), "coo"), select, "csr"
        )
        stride = domain.comm.allreduce(dofs.keys.max(initial=0), MPI.MAX) + 1
        keys = stride * np.arange(self._blocks)[:, None] + dofs.keys[self.observed]
        super().__init__(equation, keys.ravel(), matrix)
        self.experiments = np.repeat(np.arange(self._blocks) % experiments, len(self.observed))
        self._mass = mass_matrix(dofs, boundary, components)

    def dual(self, v: PETSc.Vec) -> PETSc.Vec:
        dofs = self._equation.dofs
        field, product = np.zeros(dofs.owned), np.empty(dofs.owned)
        roots = np.sqrt(self.weights)
        blocks = self.blocks(roots * v.array_r)
        vectors = dofs.vector(field), dofs.vector(product)
        observed = slice(None) if len(self.observed) == dofs.owned else self.observed
        for block in blocks:
            field[observed] = block
            self._mass.mult(*vectors)
            block[:] = product[observed]
        return self.vector(roots * blocks.ravel())

    def blocks(self, values: Floats) -> Floats:
        """Return this rank's readings with a row for each time and experiment."""
        return values.reshape(self._blocks, len(self.observed))

    def volumes(self) -> Floats:
        """Return for each of `observed` a weight in proportion to the volume that it stands for."""
        return self._mass.getDiagonal().array_r[self.observed]

    def sensors(self) -> Sensors:
        """Return on rank 0 the sensor of each reading, in the order of `layout.gather`."""
        dofs, experiments = self._equation.dofs, len(self._equation.experiments)
        gather = Layout(self.layout.comm, dofs.keys[self.observed]).gather
        points, components = gather(dofs.points[self.observed]), gather(self._components)
        time, experiment = np.divmod(np.repeat(np.arange(self._blocks), len(points)), experiments)
        return Sensors(
            np.tile(points, (self._blocks, 1)),
            experiment,
            np.tile(components, self._blocks).astype(np.int64),
            self._times[time],
            np.zeros_like(time),
        )


def between_steps(grid: Floats, times: Floats) -> tuple[Indices, Floats]:
    """Return the two steps around each time, and their shares in a linear interpolation."""
    slack = SIMULTANEOUS * (grid[-1] - grid[0])
    outside = (times < grid[0] - slack) | (times > grid[-1] + slack)
    if outside.any():
        raise ModelError(
            f"A reading at time {times[outside][0]:g} lies outside the simulated {grid[0]:g} to "
            f"{grid[-1]:g}. Change time.start or time.end, or leave it out."
        )
    position = np.interp(times, grid, np.arange(len(grid)))
    before = position.astype(np.int64)
    steps = np.array([before, np.minimum(before + 1, len(grid) - 1)])
    return steps, np.array([1 - (position - before), position - before])
