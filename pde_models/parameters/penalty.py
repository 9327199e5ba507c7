"""Sparsity, edges and bounds as a convex penalty Θ of d = x − x₀, approximated by quadratics.

    Lp:  Θ = ½‖d‖ₚ²                          TV:  Θ = ½‖d‖₂² + ½ length² ‖∇d‖₁²

with norms that are means over the domain. Both are homogeneous of degree 2 like a Hilbert norm, so
no scale has to be chosen. Either has the gradient M(d)d with a reweighted metric M(d). An active
bound is enforced by a stiff quadratic term, called a spring here.
"""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats
from pde_models.linear.solver import LinearSolver
from pde_models.parameters.metrics import Metric
from pde_models.parameters.space import Parameters
from pde_models.parameters.unknowns import Unknown

# |d| is smoothed at this share of its mean, which bounds the weights of Lp.
LP_SMOOTHING = 0.01
# |∇d| is smoothed at this share of its mean, which bounds the weights of TV.
TV_SMOOTHING = 0.005
# This multiple of the mass is one part of a spring's stiffness. A spring must still yield by more
# than rounding, because the direction in which it yields tells whether the bound stays active.
SPRING_OVER_MASS = 1e8
# This multiple of the matrix's diagonal is the other part of a spring's stiffness.
SPRING_OVER_DIAGONAL = 1e2
# The relative tolerance of iterative solves with a reweighted metric.
REWEIGHTED_TOLERANCE = 1e-10
# About how many solves share one factorization of a reweighted metric.
SOLVES_PER_FACTORIZATION = 30
# The quadrature degree of the forms of TV.
TV_QUADRATURE_DEGREE = 2


class Penalty:
    """The sum of the unknowns' penalties, as the solver's `Penalty` protocol. Collective.

    `tolerance` is that of iterative solves with the unweighted metric.
    """

    def __init__(self, parameters: Parameters, tolerance: float) -> None:
        self._parameters = parameters
        self._terms = [_Term(metric, tolerance) for metric in parameters.metrics]

    def fit(self, x: PETSc.Vec) -> bool:
        # In parallel, the last quadratic's vectors are freed only in this collective call.
        PETSc.garbage_cleanup(x.comm)
        # A start on a bound must be free to leave it.
        may_be_active = not x.equal(self._parameters.start())
        for term, part in zip(self._terms, self._parameters.split(x), strict=True):
            term.fit(part, may_be_active)
        return all(term.equals_metric for term in self._terms)

    def point_with(self, gradient: PETSc.Vec) -> PETSc.Vec:
        parts = self._parameters.split(gradient)
        return self._parameters.join(map(_Term.point_with, self._terms, parts))

    def gradient_at(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._parameters.join(map(_Term.gradient_at, self._terms, self._parameters.split(x)))

    def riesz(self, covectors: Sequence[PETSc.Vec]) -> list[PETSc.Vec]:
        by_term = zip(*map(self._parameters.split, covectors), strict=True)
        solved = map(_Term.invert, self._terms, map(np.array, by_term))
        return [self._parameters.join(parts) for parts in zip(*solved, strict=True)]

    def clip(self, x: PETSc.Vec) -> PETSc.Vec:
        return self._parameters.join(map(_Term.clip, self._terms, self._parameters.split(x)))


class _Term:
    """One unknown's quadratic: a lumped mass, a sparse matrix that couples nodes, and springs."""

    def __init__(self, metric: Metric, tolerance: float) -> None:
        self.metric = metric
        self._tolerance = tolerance
        self.unknown = unknown = metric.unknown
        self.comm = unknown.domain.comm
        self.equals_metric = True  # whether the quadratic is the metric itself
        self._lower = _limit(unknown, metric.prior.lower, -1)
        self._upper = _limit(unknown, metric.prior.upper, +1)
        self._mass = metric.scaling**2 * unknown.volumes
        self._total_variation = _TotalVariation(metric) if metric.prior.norm == "TV" else None
        self._coupling = metric.assemble()
        self._lumped = self._mass * (self._coupling is None)
        self._solver: LinearSolver | None = None
        self._diagonal = self._spring_load = np.zeros(unknown.size)

    def clip(self, x: Floats) -> Floats:
        return np.clip(x, self._lower, self._upper)

    def fit(self, x: Floats, may_be_active: bool) -> None:
        d = x - self.unknown.start
        active = may_be_active & ((x <= self._lower) | (x >= self._upper))
        any_active = self.comm.allreduce(bool(active.any()), MPI.LOR)
        self.equals_metric = self.metric.prior.norm not in ("Lp", "TV") and not any_active
        if self.equals_metric:
            self._spring_load = np.zeros_like(d)
            return
        if self._total_variation:
            self._coupling = self._total_variation.stiffness(d)
        elif self._coupling is None:
            self._lumped = self._mass * self._sparsity_weights(self.metric.scaling * d)
        diagonal = self._lumped
        if self._coupling is not None:
            diagonal = diagonal + self._coupling.getDiagonal().array
        springs = active * (SPRING_OVER_MASS * self._mass + SPRING_OVER_DIAGONAL * diagonal)
        self._diagonal, self._spring_load = diagonal + springs, springs * d
        if self._coupling is not None:
            self._factorize(self._coupling)

    def point_with(self, gradient: Floats) -> Floats:
        return self.unknown.start + self.invert((gradient + self._spring_load)[None])[0]

    def gradient_at(self, x: Floats) -> Floats:
        d = x - self.unknown.start
        if self.equals_metric:
            return self.metric.apply(d)
        coupled = 0.0 if self._coupling is None else self.metric.multiply(self._coupling, d)
        return self._lumped * d + coupled

    def invert(self, covectors: Floats) -> Floats:
        if self.equals_metric:
            return np.array([self.metric.invert(each, self._tolerance) for each in covectors])
        if self._solver is None:
            return covectors / self._diagonal
        return self._solver.solve(covectors, REWEIGHTED_TOLERANCE)

    def _factorize(self, matrix: PETSc.Mat) -> None:
        if self._solver is None:
            dimension = self.metric.dimension
            self._solver = LinearSolver(
                matrix.copy(), dimension, definite=True, right_sides=SOLVES_PER_FACTORIZATION
            )
        matrix.copy(self._solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._solver.matrix.setDiagonal(self.unknown.vector(self._diagonal))
        self._solver.refresh()

    def _sparsity_weights(self, d: Floats) -> Floats | float:
        p, unknown = self.metric.prior.p, self.unknown
        size = (self.comm.allreduce(unknown.volumes @ np.abs(d) ** p) / unknown.volume) ** (1 / p)
        return np.hypot(d / size, LP_SMOOTHING) ** (p - 2) if size > 0 else 1.0


class _TotalVariation:
    """The gradient term of TV: a stiffness matrix with low weights where |∇d| is large."""

    def __init__(self, metric: Metric) -> None:
        self._unknown = unknown = metric.unknown
        self._length = metric.length
        space, compile_form = unknown.dofs.space, unknown.domain.compile
        self._d, scaling = fem.Function(space), fem.Function(space)
        self._fill(scaling, metric.scaling)
        self._mean, self._squared_length = (fem.Constant(space.mesh, 1.0) for _ in range(2))
        measure = unknown.measure(degree=TV_QUADRATURE_DEGREE)
        gradient_norm = scaling * ufl.sqrt(ufl.inner(*[metric.gradient(self._d)] * 2))
        relative = ufl.sqrt((gradient_norm / self._mean) ** 2 + TV_SMOOTHING**2)
        gradients = map(metric.gradient, (ufl.TrialFunction(space), ufl.TestFunction(space)))
        self._variation = compile_form(gradient_norm * measure)
        self._form = compile_form(
            self._squared_length * scaling**2 / relative * ufl.inner(*gradients) * measure
        )

    def stiffness(self, d: Floats) -> PETSc.Mat:
        unknown = self._unknown
        self._fill(self._d, d)
        mean = unknown.domain.comm.allreduce(fem.assemble_scalar(self._variation)) / unknown.volume
        # With no edge yet, every weight is 1.
        self._mean.value = mean or 1.0
        self._squared_length.value = self._length**2 * (1.0 if mean else TV_SMOOTHING)
        return unknown.matrix(self._form)

    def _fill(self, function: fem.Function, x: Floats) -> None:
        function.x.array[: self._unknown.dofs.owned] = self._unknown.prolong(x)
        function.x.scatter_forward()


def _limit(unknown: Unknown, bound: float | None, side: int) -> Floats:
    """Return each parameter's limit, for a lower bound (side −1) or an upper one (side +1)."""
    if bound is None:
        return np.full(unknown.size, side * np.inf)
    limit = unknown.parameters_of(np.full(unknown.dofs.owned, bound))
    # The transform and its inverse round, so step inwards until the coefficient obeys the bound.
    nudge = np.finfo(float).eps * np.maximum(np.abs(limit), unknown.logarithmic)
    while True:
        excess = np.maximum(side * (unknown.values_of(limit) - bound), 0.0)
        beyond = unknown.restrict(excess) > 0
        if not unknown.domain.comm.allreduce(bool(beyond.any()), MPI.LOR):
            return limit
        limit, nudge = limit - side * nudge * beyond, 2 * nudge
