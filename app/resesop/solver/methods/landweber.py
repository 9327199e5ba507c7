"""xₙ₊₁ = xₙ − ωₙF'(xₙ)*Rₙ."""

import math

from resesop.solver.methods.base import LONG_PATIENCE, Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import DerivativeCost, Iterate
from resesop.solver.spaces import inner
from resesop.solver.stop_reasons import require_direction


class Landweber(Method):
    """Uses the ωₙ that minimizes the linearized residual. That ωₙ is never below 1/‖F'‖²."""

    patience = LONG_PATIENCE

    @classmethod
    def uses_derivative(cls, settings: MethodSettings, cost: DerivativeCost) -> bool:
        return True

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        gradient = now.linearization.adjoint(now.residual)
        squared = inner(self.parameters, gradient, gradient)
        require_direction(squared)
        image = now.linearization.derivative(gradient)
        omega = squared / inner(self.observations, image, image)
        following, share = self.line_search(now, -omega * gradient, -omega * squared)
        return following, Record(step=share * omega * math.sqrt(squared))
