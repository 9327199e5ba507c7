"""Hanke's regularizing Newton method: F'(xₙ)s = −Rₙ by conjugate gradients, stopped early."""

from resesop.solver.methods.base import AIM_WITHOUT_DELTA, Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import DerivativeCost, Iterate
from resesop.solver.spaces import combine, inner, norm
from resesop.solver.span import Span
from resesop.solver.stop_reasons import require_direction

# The most conjugate gradient steps in one Newton step.
INNER_STEPS = 50
# Inner steps stop when the linearized residual is below this share of the current one. Lower shares
# save a few Newton steps on mildly nonlinear problems, and fail on strongly nonlinear ones.
FORCING = 0.3
# The forcing without δ. It is a little above the accelerated method's aim, because the last inner
# step overshoots it.
FORCING_WITHOUT_DELTA = 1.1 * AIM_WITHOUT_DELTA
# Inner steps also stop when the squared gradient is this share of the first, which is rounding.
GRADIENT_TOLERANCE = 1e-24


class NewtonCg(Method):
    keys = ("inner_steps", "forcing")

    @classmethod
    def uses_derivative(cls, settings: MethodSettings, cost: DerivativeCost) -> bool:
        return True

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        forcing = self.settings.forcing or (
            FORCING_WITHOUT_DELTA if self.problem.delta is None else FORCING
        )
        goal = max(forcing * now.residual_norm, self.least_goal)
        move, search, linearized = self.parameters.zeros(), self.parameters.zeros(), now.residual
        gradients = Span(self.parameters)
        for _ in range(self.settings.inner_steps or INNER_STEPS):
            gradient = now.linearization.adjoint(linearized)
            # Rounding spoils the gradients' orthogonality, and restoring it costs no solve.
            if gradients:
                overlaps = gradients.products(gradient) / gradients.lengths**2
                gradient = combine(gradient, -overlaps, gradients.vectors)
            gradients.append(gradient)
            *earlier, squared = gradients.gram.diagonal()
            if earlier and squared <= GRADIENT_TOLERANCE * earlier[0]:
                break
            require_direction(squared)
            search = combine(-gradient, [squared / earlier[-1] if earlier else 0.0], [search])
            image = now.linearization.derivative(search)
            length = squared / inner(self.observations, image, image)
            move = combine(move, [length], [search])
            linearized = combine(linearized, [length], [image])
            if norm(self.observations, linearized) <= goal:
                break
        slope = inner(self.parameters, gradients.vectors[0], move)
        following, share = self.line_search(now, move, slope)
        step = share * norm(self.parameters, move)
        return following, Record(step=step, inner_steps=len(gradients))
