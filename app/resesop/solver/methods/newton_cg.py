"""Hanke's regularizing Newton method: F'(xₙ)s = −Rₙ by conjugate gradients, stopped early."""

from resesop.solver.methods.base import CAUTION, Method, Record
from resesop.solver.problem import Iterate
from resesop.solver.spaces import combine, inner, norm
from resesop.solver.span import Span
from resesop.solver.stop_reasons import require_direction

INNER_STEPS = 50
# Lower shares save a few set-ups on mild problems, and fail on strongly nonlinear ones.
FORCING = 0.3


class NewtonCg(Method):
    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        forcing = self.settings.forcing or (
            1.1 * CAUTION if self.problem.delta is None else FORCING
        )
        goal = max(forcing * now.residual_norm, self.near_noise)
        move, search, remainder = self.parameters.zeros(), self.parameters.zeros(), now.residual
        gradients = Span(self.parameters)
        for _ in range(self.settings.inner_steps or INNER_STEPS):
            gradient = now.linearization.adjoint(remainder)
            # Rounding spoils the gradients' orthogonality, and regaining it costs no solve.
            if gradients:
                overlaps = gradients.products(gradient) / gradients.lengths**2
                gradient = combine(gradient, -overlaps, gradients.vectors)
            gradients.append(gradient)
            *earlier, squared = gradients.gram.diagonal()
            if earlier and squared <= 1e-24 * earlier[0]:
                break
            require_direction(squared)
            search = combine(-gradient, [squared / earlier[-1] if earlier else 0.0], [search])
            image = now.linearization.derivative(search)
            length = squared / inner(self.observations, image, image)
            move = combine(move, [length], [search])
            remainder = combine(remainder, [length], [image])
            if norm(self.observations, remainder) <= goal:
                break
        slope = inner(self.parameters, gradients.vectors[0], move)
        following, share = self.line_search(now, move, slope)
        step = share * norm(self.parameters, move)
        return following, Record(step=step, inner_steps=len(gradients))
