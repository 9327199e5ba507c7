"""F(x) = y, from data with ‖y − yᵟ‖ ≤ δ."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from petsc4py import PETSc

from resesop.errors import InputError
from resesop.solver.protocols import Linearization, Model, Penalty, Space
from resesop.solver.spaces import combine

# The cost of applying F' or its adjoint: no solve ("free"), a solve that reuses the factorization
# from evaluating F ("cheap"), or as much as evaluating F ("full").
type DerivativeCost = Literal["free", "cheap", "full"]


class NonFiniteError(FloatingPointError):
    """The model returned an infinity or a NaN."""


@dataclass(frozen=True)
class Point:
    """A parameter and, under a penalty Θ, the subgradient of Θ that goes with it."""

    x: PETSc.Vec
    subgradient: PETSc.Vec | None = None

    def towards(self, other: "Point", share: float) -> "Point":
        """Return the point that lies this share of the way to the other."""

        def between(here: PETSc.Vec, there: PETSc.Vec) -> PETSc.Vec:
            return combine(here, [share], [there - here])

        subgradient = (
            None if self.subgradient is None else between(self.subgradient, other.subgradient)
        )
        return Point(between(self.x, other.x), subgradient)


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
    # The norm of the held-out readings, to which `model.observations` gives no weight.
    held_out: Space | None = None
    # The noise level estimated from the data, if `delta` is unknown or far below it.
    noise_floor: float | None = None
    derivative_cost: DerivativeCost = "full"
    # The norm of an error of F that must not be fitted. It is independent of the noise.
    model_error: float = 0.0
    # 1 for each entry of x that is the logarithm of a coefficient, and 0 for the others.
    logarithmic: PETSc.Vec | None = None

    def bounds(self) -> tuple[PETSc.Vec, PETSc.Vec]:
        """Return the least and the greatest x, with infinite entries where there is no bound."""
        lower, upper = self.start.duplicate(), self.start.duplicate()
        lower.set(-math.inf)
        upper.set(math.inf)
        if self.penalty is None:
            return lower, upper
        return self.penalty.clip(lower), self.penalty.clip(upper)

    def evaluate(self, point: Point) -> Iterate:
        """Solve for F at the point, or raise an ArithmeticError. Collective."""
        return self.iterate_at(point, self.model.linearize(point.x))

    def iterate_at(self, point: Point, linearization: Linearization) -> Iterate:
        """Return the iterate for a point at which F has been evaluated already. Collective."""
        residual = linearization.value - self.data
        covector = self.model.observations.dual(residual)
        residual_norm = math.sqrt(abs(covector.dot(residual)))
        if not math.isfinite(residual_norm):
            raise NonFiniteError("the residual is not finite")
        return Iterate(point, linearization, residual, covector, residual_norm)


@contextmanager
def explain_failure_at_start(where: str = "at the start") -> Iterator[None]:
    """Report a model that cannot be solved as bad input, since no step has been taken yet."""
    try:
        yield
    except ArithmeticError as error:
        raise InputError(
            f"The model cannot be solved {where}: {error}. Change unknown.initial, or check the "
            "known coefficients and the boundary conditions."
        ) from error
