"""Sparsity, edges and bounds as a convex penalty Θ of d = x − x₀, seen through quadratics.

    Lp:  Θ = ½‖d‖ₚ²                          TV:  Θ = ½‖d‖₂² + ½ length² ‖∇d‖₁²

with norms that are means over the domain. Both are homogeneous of degree 2 like a Hilbert norm, so
no scale has to be chosen. Either has the gradient M(d)d with a reweighted metric M(d), and a bound
that holds x back adds a stiff spring to M.
"""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats
from pde_models.linear_solver import LinearSolver
from pde_models.metrics import Metric
from pde_models.parameters import Parameters

# |d| and |∇d| are rounded off at this share of their means, which bounds the weights.
ROUNDING = 0.01
STIFF = 1e8
TOLERANCE = 1e-10


class Penalty:
    """The sum of the unknowns' penalties. Methods are collective."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._terms = [_Term(metric) for metric in parameters.metrics]

    def freeze(self, x: PETSc.Vec, slope: PETSc.Vec) -> None:
        split = self._parameters.split
        for term, part, own_slope in zip(self._terms, split(x), split(slope), strict=True):
            term.freeze(part, own_slope)

    def point_with(self, slope: PETSc.Vec) -> PETSc.Vec:
        return self._parameters.join(
            map(_Term.point_with, self._terms, self._parameters.split(slope))
        )

    def riesz(self, covectors: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        by_term = zip(*map(self._parameters.split, covectors), strict=True)
        solved = [
            term.invert(np.array(rows)) for term, rows in zip(self._terms, by_term, strict=True)
        ]
        return [self._parameters.join(parts) for parts in zip(*solved, strict=True)]

    def clip(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._parameters.join(map(_Term.clip, self._terms, self._parameters.split(x)))


class _Term:
    """One unknown's penalty, in terms of e = Sd for the metric's scaling S."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self.unknown = unknown = metric.unknown
        self.comm = unknown.domain.comm
        prior = metric.prior
        self.lower, self.upper = (
            free if bound is None else unknown.parameters_of(np.full(unknown.dofs.owned, bound))
            for bound, free in ((prior.lower, -np.inf), (prior.upper, np.inf))
        )
        self._base = metric.smoother
        if prior.norm == "H2":
            scaled = metric.smoother.copy()
            scaled.diagonalScale(L=unknown.vector(1 / unknown.volumes))
            self._base = metric.smoother.matMult(scaled)
        if prior.norm == "TV":
            self._field = fem.Function(unknown.dofs.space)
            self._mean = fem.Constant(unknown.domain.mesh, 0.0)
            self._length = fem.Constant(unknown.domain.mesh, metric.length)
            steepness = ufl.sqrt(ufl.inner(*[metric.gradient(self._field)] * 2))
            relative = ufl.sqrt((steepness / self._mean) ** 2 + ROUNDING**2)
            self._variation = unknown.domain.compile(
                steepness * unknown.measure(degree=2)
                if not unknown.placement.boundary
                else steepness * unknown.measure
            )
            self._form = unknown.domain.compile(metric.smoother_form(self._length**2 / relative))
        self._solver: LinearSolver | None = None
        self._held = self._diagonal = self._pull = np.zeros(unknown.size)

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def freeze(self, x: Floats, slope: Floats) -> None:
        scaling = self.metric.scaling
        e = scaling * (x - self.unknown.start)
        matrix = self._edge_matrix(e) if self.metric.prior.norm == "TV" else self._base
        if matrix is None:
            diagonal = self.unknown.volumes * self._sparsity_weights(e)
            outward = slope / scaling - diagonal * e
        else:
            diagonal = matrix.getDiagonal().array
            outward = slope / scaling - self.metric.multiply(matrix, e)
        # The springs yield a little, so "at the bound" needs some slack.
        slack = 1e-6 * self.comm.allreduce(np.abs(x - self.unknown.start).max(initial=0), MPI.MAX)
        held = ((x <= self.lower + slack) & (outward < 0)) | (
            (x >= self.upper - slack) & (outward > 0)
        )
        springs = STIFF * diagonal * held
        self._pull = springs * e
        self._diagonal = diagonal + springs
        if matrix is None:
            return
        changed = matrix is not self._base or self.comm.allreduce(
            bool((held != self._held).any()), MPI.LOR
        )
        self._held = held
        if self._solver is None:
            # Multigrid copes neither with H2 nor with the weights of TV.
            self._solver = LinearSolver(
                matrix.copy(), self.metric.dimension, definite=True, right_sides=30
            )
        elif not changed:
            return
        matrix.copy(self._solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._solver.matrix.setDiagonal(self.unknown.vector(self._diagonal))
        self._solver.refresh()

    def point_with(self, slope: Floats) -> Floats:
        return self.unknown.start + self.invert((slope + self.metric.scaling * self._pull)[None])[0]

    def invert(self, covectors: Floats) -> Floats:
        scaled = covectors / self.metric.scaling
        solved = self._solver.solve(scaled, TOLERANCE) if self._solver else scaled / self._diagonal
        return solved / self.metric.scaling

    def _sparsity_weights(self, e: Floats) -> Floats | float:
        p = self.metric.prior.p if self.metric.prior.norm == "Lp" else 2.0
        size = (
            self.comm.allreduce(self.unknown.volumes @ np.abs(e) ** p) / self.unknown.volume
        ) ** (1 / p)
        return np.hypot(e / size, ROUNDING) ** (p - 2) if size > 0 else 1.0

    def _edge_matrix(self, e: Floats) -> PETSc.Mat:
        self._field.x.array[: self.unknown.dofs.owned] = self.unknown.prolong(e)
        self._field.x.scatter_forward()
        mean = self.comm.allreduce(fem.assemble_scalar(self._variation)) / self.unknown.volume
        # With no edge yet, every weight is 1.
        self._mean.value = mean or 1.0
        self._length.value = self.metric.length * (1.0 if mean else np.sqrt(ROUNDING))
        return self.unknown.matrix(self._form)
