"""The derivative at a result, as a map from values at knots to readings with white noise."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import Layout, from_root, together
from pde_models.forward.operator import ForwardOperator
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown
from resesop.running.coarse_level import CoarseLevel
from resesop.running.job import Job
from resesop.uncertainty.knots import MOST_KNOTS, choose_knots, interpolation

# The relative tolerance of iterative solves. A larger error would be mistaken for information.
TOLERANCE = 1e-8
# A coarse level is used if its F'(x)(x − x₀) differs from the job's own by less than this share.
LARGEST_DIFFERENCE = 0.1


class Derivative:
    """F'(x) of the job's own model, or of a coarse level. Methods are collective.

    Readings are this rank's, each multiplied by the root of its weight.

    Attributes:
        response: F'(x)(x − x₀).
    """

    def __init__(self, job: Job, x: PETSc.Vec, level: CoarseLevel | None = None) -> None:
        self.level, self.model = level, level.model if level else job.model
        self.comm, self._own_weights = job.comm, job.model.observations.weights
        self._roots = np.sqrt(self._pooled(self._own_weights))
        self.x = level.restrict_x(x) if level else x
        self.model.expect_many_solves()
        operator = ForwardOperator(self.model, TOLERANCE, uses_derivative=True)
        self.linearization = operator.linearize(self.x)
        (self.response,) = self.apply([self.x - self.model.parameters.start()])

    def whitened(self, own: PETSc.Vec) -> Floats:
        """Return this derivative's weighted readings for a vector of the job's own Y."""
        sums = self._pooled(self._own_weights * own.array_r)
        return np.divide(sums, self._roots, out=np.zeros_like(sums), where=self._roots > 0)

    def apply(self, changes: Sequence[PETSc.Vec]) -> Floats:
        """Return a row of readings for each change."""
        images = self.linearization.derivative_of_each(changes)
        return np.array([self._roots * each.array_r for each in images])

    def transpose(self, rows: Floats) -> list[PETSc.Vec]:
        vector = self.model.observations.vector
        return self.linearization.transpose_of_each([vector(self._roots * row) for row in rows])

    def error_at(self, x: PETSc.Vec) -> float:
        """Return the norm of F(x) minus its linear prediction. This invalidates the derivative."""
        (predicted,) = self.apply([x - self.x])
        try:
            change = self.model.linearize(x, TOLERANCE).value - self.linearization.value
        except ArithmeticError:
            return math.inf
        errors = self._roots * change.array_r - predicted
        return math.sqrt(self.comm.allreduce(errors @ errors))

    def _pooled(self, own: Floats) -> Floats:
        return self.level.pool_readings(own) if self.level else own


class KnotDerivative:
    """A derivative whose unknowns are interpolated from knots. Methods are collective.

    Values at the knots are arrays for each unknown, with a row for each field, on every rank.
    """

    def __init__(self, derivative: Derivative) -> None:
        self.derivative, self._parameters = derivative, derivative.model.parameters
        self.knots = [_knots_of(each) for each in self._parameters.unknowns]
        with together(derivative.comm):
            places = map(parameter_points, self._parameters.unknowns)
            self._interpolations = list(map(interpolation, self.knots, places))

    def apply(self, fields: Sequence[Floats]) -> Floats:
        """Return a row of readings for each field."""
        PETSc.garbage_cleanup(self.derivative.comm)
        parts = [(m @ f.T).T for m, f in zip(self._interpolations, fields, strict=True)]
        changes = [self._parameters.join(each) for each in zip(*parts, strict=True)]
        return self.derivative.apply(changes)

    def transpose(self, rows: Floats) -> list[Floats]:
        covectors = [self._parameters.split(each) for each in self.derivative.transpose(rows)]
        parts = zip(self._interpolations, zip(*covectors, strict=True), strict=True)
        return [self.derivative.comm.allreduce(np.array(part) @ matrix) for matrix, part in parts]


def cheapest_derivative(job: Job, x: PETSc.Vec) -> Derivative:
    """Return the derivative of the coarsest level that agrees with the job's own. Collective."""
    change = x - job.problem.start
    probe = change if change.norm() else change + 1
    response = cache(lambda: job.operator.linearize(x).derivative(probe))
    for level in job.hierarchy.with_vertices(MOST_KNOTS) if job.settings.levels else []:
        try:
            coarse = Derivative(job, x, level)
        except ArithmeticError:
            continue
        expected = coarse.whitened(response())
        (found,) = coarse.apply([level.restrict_change(probe)])
        squares = np.square([found - expected, expected]).sum(axis=1)
        difference, size = np.sqrt(job.comm.allreduce(squares))
        if difference < LARGEST_DIFFERENCE * size:
            return coarse
    return Derivative(job, x)


def parameter_points(unknown: Unknown) -> Floats:
    """Return the point of each of this rank's parameters. A constant's point is its index."""
    if unknown.placement.pooled:
        return unknown.keys[:, None].astype(float)
    return unknown.dofs.points[unknown.support]


def _knots_of(unknown: Unknown) -> Floats:
    gather = Layout(unknown.domain.comm, unknown.keys).gather
    places = gather(parameter_points(unknown))
    if unknown.placement.pooled:
        return np.asarray(unknown.domain.comm.bcast(places))
    dimension = max(unknown.domain.dimension - bool(unknown.placement.boundary), 1)
    spacings = gather(unknown.volumes) ** (1 / dimension)
    return from_root(unknown.domain.comm, partial(choose_knots, places, spacings))
