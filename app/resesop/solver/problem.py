"""F(x) = y, from data with ‖y − yᵟ‖ ≤ δ."""

import math
from dataclasses import dataclass

from petsc4py import PETSc

from resesop.solver.protocols import Linearization, Model, Penalty, Space
from resesop.solver.spaces import combine


class NonFiniteError(FloatingPointError):
    """The model returned an infinity or a NaN."""


@dataclass(frozen=True)
class Point:
    """A parameter and, under a penalty Θ, the subgradient of Θ that goes with it."""

    x: PETSc.Vec
    slope: PETSc.Vec | None = None

    def towards(self, other: "Point", share: float) -> "Point":
        def between(here: PETSc.Vec, there: PETSc.Vec) -> PETSc.Vec:
            return combine(here, [share], [there - here])

        slope = None if self.slope is None else between(self.slope, other.slope)
        return Point(between(self.x, other.x), slope)


@dataclass(frozen=True)
class Iterate:
    """A point at which F has been evaluated."""

    point: Point
    linearization: Linearization
    residual: PETSc.Vec  # F(x) − yᵟ
    covector: PETSc.Vec  # the residual's dual
    residual_norm: float


@dataclass(frozen=True)
class InverseProblem:
    model: Model
    data: PETSc.Vec
    start: PETSc.Vec
    delta: float | None  # None where the noise level is unknown
    penalty: Penalty | None = None
    # Measures the readings to which `model.observations` gives no weight.
    held_out: Space | None = None
    # The noise level that the data themselves show, where `delta` is far below it.
    noise_floor: float | None = None

    def evaluate(self, point: Point) -> Iterate:
        linearization = self.model.linearize(point.x)
        residual = linearization.value - self.data
        covector = self.model.observations.dual(residual)
        residual_norm = math.sqrt(abs(covector.dot(residual)))
        if not math.isfinite(residual_norm):
            raise NonFiniteError("the residual is not finite")
        return Iterate(point, linearization, residual, covector, residual_norm)
