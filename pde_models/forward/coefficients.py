"""The unknowns as a form sees them: functions on the mesh, at each step of time."""

import numpy as np
from dolfinx import fem

from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.forward.time_grid import nearest
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown


class Coefficient:
    """An unknown that is the same at all times. Methods are collective.

    Arrays by step have a row for each time, with the values of `function` and its ghosts.
    """

    def __init__(self, unknown: Unknown, times: Floats) -> None:
        self.unknown = unknown
        self.dofs, self.function = unknown.dofs, unknown.function
        self._times = times

    def load(self, step: int) -> None:
        """Give `function` its values in this step."""

    def values(self) -> Floats:
        """Return the function's values by step."""
        return self._by_step(self.unknown.function.x.array)

    def push(self, h: Floats) -> Floats:
        """Return the change of `values` as x changes by h."""
        return self._by_step(self.unknown.push(h))

    def zero_covector(self) -> Floats:
        return np.zeros(self.dofs.size)

    def add(self, covector: Floats, step: int, part: Floats) -> None:
        """Add this rank's part of the derivative by the function's values in a step."""
        covector += part

    def pull(self, covector: Floats) -> Floats:
        """The transpose of `push`."""
        self.dofs.scatter_reverse(covector)
        return self.unknown.pull(covector)

    def _by_step(self, values: Floats) -> Floats:
        return np.broadcast_to(values, (len(self._times), self.dofs.size))


class History(Coefficient):
    """An unknown that is the same everywhere. Its own mesh has a node at the end of each step."""

    def __init__(self, unknown: Unknown, times: Floats, domain: Domain) -> None:
        super().__init__(unknown, times)
        self.dofs = Dofs(domain, domain.scalar_space(0))
        self.function = fem.Function(self.dofs.space, name=unknown.name)
        ends = unknown.dofs.points[: unknown.dofs.owned, 0]
        self._steps = nearest(times, ends)
        self._values, self._version = np.zeros((0, 0)), -1

    def load(self, step: int) -> None:
        if self._version != self.unknown.version:
            self._values, self._version = self.values(), self.unknown.version
        self.function.x.array[:] = self._values[step]

    def zero_covector(self) -> Floats:
        return np.zeros(len(self._times))

    def add(self, covector: Floats, step: int, part: Floats) -> None:
        covector[max(step, 1)] += part.sum()

    def pull(self, covector: Floats) -> Floats:
        return self.unknown.pull(self.dofs.domain.comm.allreduce(covector)[self._steps])

    def _by_step(self, values: Floats) -> Floats:
        own = np.bincount(self._steps, values[: len(self._steps)], len(self._times))
        by_step = self.dofs.domain.comm.allreduce(own)
        by_step[0] = by_step[1]
        return super()._by_step(by_step[:, None])


def as_coefficient(unknown: Unknown, times: Floats, domain: Domain) -> Coefficient:
    """Return the unknown as a coefficient of an equation on this mesh and these times."""
    if unknown.placement.space == "time":
        return History(unknown, times, domain)
    return Coefficient(unknown, times)
