"""From the potentials of a survey's electrodes to the logarithms of its apparent resistivities."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pde_models.errors import SolveError
from pde_models.families.quadrupoles import Quadrupoles
from pde_models.fem.dofs import Dofs
from pde_models.forward.observations import Observation
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats


class SurveyReadings(Observation):
    """Rank 0 has all readings. States are arrays (wavenumbers, electrodes, dofs with ghosts).

    Attributes:
        floors: Below these apparent resistivities the logarithm is extended linearly. Rough
            ground can make a reading negative, and an iteration must be able to pass through that.
    """

    def __init__(self, dofs: Dofs, survey: Quadrupoles, weights: Floats) -> None:
        comm = dofs.domain.comm
        self._owned = slice(None if comm.rank == 0 else 0)
        super().__init__(comm, np.arange(len(survey))[self._owned])
        self.shares = weights / np.pi  # of each wavenumber in G
        self.combination = survey.combination()
        self.sources = _point_sources(dofs, survey.positions)
        self.unit_resistances = np.ones(len(survey))  # R₁, once the model has solved for it
        self.floors = np.zeros(len(survey))

    def resistances(self, states: Floats) -> Floats:
        """Return each reading's R, on every rank."""
        potentials = self.sources @ np.tensordot(self.shares, states, 1).T
        return np.asarray(self.combination @ self.layout.comm.allreduce(potentials).ravel())

    def value(self, states: Floats) -> PETSc.Vec:
        apparent = self.layout.comm.bcast(self.resistances(states) / self.unit_resistances)
        raised = np.maximum(apparent, self.floors)
        if not (raised > 0).all():
            raise SolveError("an apparent resistivity is not positive")
        return self.from_all(np.log(raised) + apparent / raised - 1)

    def slopes(self, states: Floats) -> Floats:
        """Return each ∂F/∂R, on every rank."""
        unit = self.unit_resistances
        return 1 / (unit * np.maximum(self.resistances(states) / unit, self.floors))

    def apparent_resistivities(self, value: PETSc.Vec) -> Floats:
        """Return the apparent resistivities for a value of F, on every rank."""
        logarithms = self.to_all(value)
        raised = np.maximum(np.exp(logarithms), self.floors)
        return np.asarray(raised * (1 + logarithms - np.log(raised)))

    def measure(self, states: Floats) -> PETSc.Vec:
        return self.from_all(self.resistances(states))

    def pull_back(self, covector: PETSc.Vec) -> Floats:
        pairs = (self.to_all(covector) @ self.combination).reshape(self.sources.shape[0], -1)
        return np.multiply.outer(self.shares, pairs.T @ self.sources)

    def from_all(self, values: Floats) -> PETSc.Vec:
        """Return the vector of values that every rank has for all readings."""
        return self.vector(values[self._owned].copy())

    def to_all(self, vector: PETSc.Vec) -> Floats:
        """Return the values of all readings, on every rank."""
        return np.asarray(self.layout.comm.bcast(vector.array_r.copy()))


def _point_sources(dofs: Dofs, positions: Floats) -> sparse.csr_array:
    """Return a row for each electrode, with the basis functions there if this rank has its cell."""
    located = dofs.domain.on_whole_mesh(lambda mesh: locate(mesh, positions))
    held, cells = dofs.domain.find(located.cells)
    columns = dofs.space.dofmap.list[cells]
    values = dofs.space.ufl_element().tabulate(0, located.reference)[0][held]
    places = np.repeat(held, columns.shape[1]), columns.ravel()
    return sparse.csr_array((values.ravel(), places), (len(positions), dofs.size))
