"""The algorithms of Wald and Schuster: project xₙ onto the last few stripes

    Hⱼ = {x : |⟨uⱼ, x − xⱼ⟩ + ⟨wⱼ, Rⱼ⟩| ≤ ‖wⱼ‖(δ + c_tc(‖Rⱼ‖ + δ))},   uⱼ = F'(xⱼ)*wⱼ,

each of which contains every solution near xⱼ. For a gradient, wⱼ = Rⱼ.
"""

from dataclasses import asdict, dataclass
from importlib import import_module

import numpy as np
from petsc4py import PETSc

from resesop.solver.directions import Directions, Step
from resesop.solver.methods.base import LONG_PATIENCE, Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import InverseProblem, Iterate
from resesop.solver.projections import (
    EmptyIntersectionError,
    onto_hyperplanes,
    onto_stripe,
    onto_stripes,
    sine,
)
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, combine, inner

# The number of gradients whose stripes are kept, unless solver.directions is set.
DIRECTIONS = 2
# An automatic cone constant follows the highest cone bound of this many steps.
CONE_WINDOW = 10
# An automatic cone constant is at most this share of the one whose stripe would contain xₙ.
CONE_CEILING = 0.35


def two_direction_step(gram: Floats, lower: Floats, upper: Floats) -> Floats:
    """Steps (i) and (ii), from a point that lies in the previous stripe and above the current."""
    previous, current = 0, 1
    # (i) Project onto the upper bounding hyperplane of the current stripe.
    t = onto_stripe(gram[current, current], lower[current], upper[current])
    reached = -t * gram[previous, current]
    if lower[previous] <= reached <= upper[previous]:
        return np.array([0.0, t])
    # (ii) The result is outside the previous stripe: project onto both hyperplanes.
    crossed = upper[previous] if reached > upper[previous] else lower[previous]
    return onto_hyperplanes(gram, np.array([crossed, upper[current]]))


@dataclass
class _Stripe:
    excess: float  # how far ⟨u, x⟩ at the current iterate lies above the stripe's middle
    residual_norm: float
    is_gradient: bool


class Resesop(Method):
    keys = ("directions", "differences")
    patience = LONG_PATIENCE
    takes_penalty = True
    estimates_ctc = True

    def __init__(self, problem: InverseProblem, settings: MethodSettings) -> None:
        super().__init__(problem, settings)
        import_module("scipy.optimize")  # here, so that no step's time includes the import
        self.directions = Directions(problem)
        self.stripes: list[_Stripe] = []
        self.cone_bounds: list[float] = []

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        gradient = now.linearization.adjoint(now.residual)
        self._add(now.residual, gradient, _Stripe(now.residual_norm**2, now.residual_norm, True))
        ctc = self._cone_constant(now.residual_norm)
        step = self._project(now, ctc)
        following = self.problem.evaluate(step.target)
        _, bounds = self.directions.mismatch(step, following.residual - now.residual)
        bound = float(bounds[-1])
        self.cone_bounds = [*self.cone_bounds, bound][-CONE_WINDOW:]
        several = len(self.stripes) > 1
        record = Record(
            step=step.length,
            gamma=sine(self.directions.normals.gram[-2:, -2:]) if several else None,
            # By Pythagoras, the paper's two terms of Sₙ sum to the step's squared length.
            descent=None if self.problem.penalty else step.length**2,
            second_projection=bool(step.multipliers[:-1].any()),
            cone_bound=bound,
            ctc=ctc,
            directions=len(self.stripes),
        )
        for stripe, product in zip(self.stripes, step.products, strict=True):
            stripe.excess += float(product)
        if self.settings.differences:
            self._add_difference(step, following)
        return following, record

    def save(self, snapshot: Snapshot) -> None:
        self.directions.save(snapshot)
        snapshot.numbers["stripes"] = [asdict(stripe) for stripe in self.stripes]
        snapshot.numbers["cone_bounds"] = self.cone_bounds

    def restore(self, snapshot: Snapshot) -> None:
        self.directions.restore(snapshot)
        self.stripes = [_Stripe(**stripe) for stripe in snapshot.numbers["stripes"]]
        self.cone_bounds = snapshot.numbers["cone_bounds"]

    def _project(self, now: Iterate, ctc: float) -> Step:
        excess = np.array([stripe.excess for stripe in self.stripes])
        residuals = np.array([stripe.residual_norm for stripe in self.stripes])
        width = self.directions.weights.lengths * (self.delta + ctc * (residuals + self.delta))
        # The closed form needs xₙ in the previous stripe, which only a metric projection assures.
        has_closed_form = not (
            self.problem.penalty or self.settings.differences or self.settings.ctc == "auto"
        )
        onto = two_direction_step if has_closed_form and len(self.stripes) == 2 else onto_stripes
        try:
            return self.directions.step(
                now.point,
                lambda gram, drift: onto(gram, -excess - drift - width, -excess - drift + width),
            )
        except EmptyIntersectionError:
            if len(self.stripes) == 1:
                raise
            self._drop(0)
            return self._project(now, ctc)

    def _cone_constant(self, residual_norm: float) -> float:
        least = self.settings.least_ctc
        if self.settings.ctc != "auto":
            return least
        # A stripe that contained xₙ would end the iteration above τδ.
        largest_ctc = (residual_norm - self.delta) / (residual_norm + self.delta)
        return max(least, min(max(self.cone_bounds, default=0.0), CONE_CEILING * largest_ctc))

    def _add(self, w: PETSc.Vec, u: PETSc.Vec, stripe: _Stripe) -> None:
        capacity = (
            (self.settings.directions or DIRECTIONS)
            if stripe.is_gradient
            else self.settings.differences
        )
        same_kind = [
            j for j, other in enumerate(self.stripes) if other.is_gradient == stripe.is_gradient
        ]
        if len(same_kind) == capacity:
            self._drop(same_kind[0])
        self.directions.extend([(w, u)])
        self.stripes.append(stripe)

    def _add_difference(self, step: Step, following: Iterate) -> None:
        """For a linear F, xₙ − xₙ₊₁ = F*(Σ tⱼwⱼ) has a stripe too."""
        weights, normals = self.directions.weights.vectors, self.directions.normals.vectors
        w = combine(self.observations.zeros(), step.multipliers, weights)
        u = combine(self.parameters.zeros(), step.multipliers, normals)
        excess = inner(self.observations, w, following.residual)
        self._add(w, u, _Stripe(excess, following.residual_norm, False))

    def _drop(self, index: int) -> None:
        self.directions.keep([j for j in range(len(self.stripes)) if j != index])
        del self.stripes[index]
