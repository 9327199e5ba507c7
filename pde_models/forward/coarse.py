"""Maps of unknowns and readings between a model and a coarser one. Everything is collective."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem.interpolation import interpolation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import FieldObservation
from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.nesting import CoarseMesh
from pde_models.linear.transfer import Transfer
from pde_models.parameters.averages import LocalMean
from pde_models.parameters.metrics import Metric

# The coarse mesh must reach this share of the volume in which an unknown is sought.
LEAST_COVERAGE = 0.8
# A local mean changes a smooth function by about this multiple of its error of interpolation.
MEAN_OVER_INTERPOLATION = 8.0


class CoarseUnknown:
    """Maps between the parameters of one unknown on two levels.

    It gives the coarse unknown the start and the weights of the fine one, which may be fitted.
    `mesh` is that of the coarse model. A function of time must have the same steps on both levels.
    """

    def __init__(self, fine: Metric, coarse: Metric, mesh: CoarseMesh) -> None:
        self._fine, self._coarse = own, other = fine.unknown, coarse.unknown
        on_mesh = own.placement.space in ("node", "cell")
        self._is_same = not on_mesh or own.domain is other.domain
        if self._is_same and own.total != other.total:
            raise ModelError(f"The coarse mesh lacks a region of '{own.name}'.")
        if self._is_same:
            self.transfer = Transfer.identity(own.domain.comm, own.size)
        else:
            matrix = interpolation(own.dofs, own.support, other.dofs, other.support, mesh)
            self.transfer = Transfer(matrix, own.volumes)
        reached = own.volumes @ self.transfer.prolong(np.ones(other.size))
        if own.domain.comm.allreduce(reached) < LEAST_COVERAGE * own.volume:
            raise ModelError(f"The coarse mesh misses much of where '{own.name}' is sought.")
        coarse.scaling = self.transfer.average(fine.scaling, coarse.scaling)
        start = other.initial.copy()
        means = self.transfer.average(own.means(own.start), other.means(other.start))
        start[other.support] = other.prolong(means)[other.support]
        other.start_from(start)

    def restrict(self, x: Floats) -> Floats:
        """Return the coarse parameters that have the same change from the start."""
        return self._coarse.start + self.transfer.restrict(x - self._fine.start)

    def interpolation_error(self, x: Floats) -> Floats:
        """Estimate by how much the coarse mesh misrepresents the change from the start."""
        change = x - self._coarse.start
        if self._is_same:
            return np.zeros_like(change)
        return (change - self._local_mean(change)) / MEAN_OVER_INTERPOLATION

    @cached_property
    def _local_mean(self) -> LocalMean:
        return LocalMean(self._coarse)


class SameReadings:
    """Maps the readings of two models with the same sensors, which may lie on different ranks."""

    noise_share = 1.0

    def __init__(self, fine: PdeModel, coarse: PdeModel) -> None:
        self._fine, self._coarse = fine.observations, coarse.observations
        self._coarse.weights = self._coarse.layout.taken_from(self._fine.layout, self._fine.weights)

    def restrict(self, fine: PETSc.Vec) -> tuple[PETSc.Vec, float]:
        """Return the coarse vector, and the norm of what that leaves out."""
        return self._coarse.vector(self.pool(fine.array_r)), 0.0

    def pool(self, fine: Floats) -> Floats:
        """Return for each coarse reading the sum of the fine ones that it stands for."""
        return self._coarse.layout.taken_from(self._fine.layout, fine)


class FieldReadings:
    """Maps the readings of two models that each read a field at their own degrees of freedom."""

    def __init__(self, fine: PdeModel, coarse: PdeModel, mesh: CoarseMesh) -> None:
        own, other = fine.observations, coarse.observations
        assert isinstance(own, FieldObservation) and isinstance(other, FieldObservation)
        self._fine, self._coarse = own, other
        dofs = fine.equation.dofs, coarse.equation.dofs
        matrix = interpolation(dofs[0], own.observed, dofs[1], other.observed, mesh)
        self._transfer = Transfer(matrix, own.volumes())
        # No coarse x could change the readings of prescribed values.
        equation = coarse.equation
        free = ~equation.conditions.is_prescribed() | bool(equation.prescribed.names)
        self._can_change = other.blocks(other.measure(free.astype(float)).array_r > 0)

    @cached_property
    def noise_share(self) -> float:
        """The share of the squared norm of white noise that `restrict` keeps."""
        # Pseudo-random values from the keys are the same on any number of ranks.
        noise = self._fine.vector(np.sin(np.square(self._fine.layout.keys % 2**24, dtype=float)))
        kept, _ = self.restrict(noise)
        return float(self._coarse.dual(kept).dot(kept) / self._fine.dual(noise).dot(noise))

    def restrict(self, fine: PETSc.Vec) -> tuple[PETSc.Vec, float]:
        """Return the coarse vector, and the norm of what that leaves out."""
        blocks = [self._transfer.restrict(block) for block in self._fine.blocks(fine.array_r)]
        blocks = list(self._can_change * blocks)
        rest = fine - self._fine.vector(np.concatenate(list(map(self._transfer.prolong, blocks))))
        left_out = np.sqrt(abs(self._fine.dual(rest).dot(rest)))
        return self._coarse.vector(np.concatenate(blocks)), float(left_out)

    def pool(self, fine: Floats) -> Floats:
        """Return for each coarse reading the sum of the fine ones that it stands for."""
        return np.concatenate(list(map(self._transfer.restrict_covector, self._fine.blocks(fine))))
