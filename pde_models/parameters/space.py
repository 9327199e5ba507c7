"""The space X: all unknowns in one vector."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import Layout
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.metrics import Metric


class Parameters:
    """On each rank, the unknowns' parts are concatenated. Methods are collective."""

    def __init__(self, metrics: Sequence[Metric]) -> None:
        self.metrics = metrics
        self.unknowns = [metric.unknown for metric in metrics]
        self.comm = self.unknowns[0].domain.comm
        self._ends = np.cumsum([unknown.size for unknown in self.unknowns])
        self.total = sum(unknown.total for unknown in self.unknowns)
        keys = [len(metrics) * unknown.keys + n for n, unknown in enumerate(self.unknowns)]
        self.layout = Layout(self.comm, np.concatenate(keys))

    def split(self, x: PETSc.Vec) -> list[Floats]:
        """Return a read-only view of each unknown's part."""
        values = x.array_r
        return [values[start:end] for start, end in pairwise([0, *self._ends])]

    def join(self, parts: Iterable[Floats]) -> PETSc.Vec:
        """Return the vector that has a copy of these parts."""
        values = np.concatenate(list(parts))
        return PETSc.Vec().createWithArray(values, (len(values), self.total), comm=self.comm)

    def zeros(self) -> PETSc.Vec:
        return self.join([np.zeros(self._ends[-1])])

    def start(self) -> PETSc.Vec:
        """Return x₀."""
        return self.join(unknown.start for unknown in self.unknowns)

    def dual(self, v: PETSc.Vec) -> PETSc.Vec:
        """Return Mv, where vᵀMw is the inner product of X."""
        return self.join(map(Metric.apply, self.metrics, self.split(v)))

    def riesz(self, covector: PETSc.Vec, tolerance: float) -> PETSc.Vec:
        """Return M⁻¹ times the covector. `tolerance` is that of an iterative solve."""
        parts = zip(self.metrics, self.split(covector), strict=True)
        return self.join(metric.invert(part, tolerance) for metric, part in parts)

    def l2_norm(self, v: PETSc.Vec) -> float:
        """Return the L² norm, in which errors are measured whatever the inner product."""
        weighted = self.join(
            metric.prior.weight * metric.multiply(metric.unknown.mass, part)
            for metric, part in zip(self.metrics, self.split(v), strict=True)
        )
        return float(np.sqrt(abs(weighted.dot(v))))
