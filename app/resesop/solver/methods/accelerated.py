"""Project xₙ onto the stripes of every combination w = Σ tⱼwⱼ of the kept pairs:

    |⟨F'*w, x − xₙ⟩ + ⟨w, Rₙ⟩| ≤ η‖w‖,   η ≥ δ + c_tc(‖Rₙ‖ + δ).

The paper's stripes each allow for the worst noise; these share one noise vector. They hold the
solution if F is linear or all pairs belong to xₙ. Keeping older pairs is a guarded heuristic.
"""

import math

import numpy as np
from petsc4py import PETSc

from resesop.solver.directions import Directions, Step
from resesop.solver.methods.base import CAUTION, RETREATS, Method, Record
from resesop.solver.problem import InverseProblem, Iterate
from resesop.solver.projections import onto_all_combinations
from resesop.solver.protocols import Divisible
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, norm
from resesop.solver.verdicts import HaltError, Stop

MEMORY = 30
# A step with a cone bound above this is nonlinear, and must do a share of what it promised. Others
# minimize the error and not the residual, so they may raise that, by up to this factor.
NONLINEAR, PROMISE_KEPT, SETBACK = 0.3, 0.2, 3.0
# Where so many inner steps miss their goal, it may lie below the noise. The step then takes the
# first of these aims that it can reach.
AMPLE, LESSER_AIMS = 10, (0.5, 0.7, 0.85, 0.95)


class Accelerated(Method):
    takes_penalty = True

    def __init__(self, problem: InverseProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.directions = Directions(problem)
        # A step aims to leave this share of the residual above the noise: room for nonlinearity.
        self.least_aim = CAUTION if problem.delta is None else 0.6 * settings.forcing
        self.aim = self.least_aim
        # A run that goes on below the noise would fit the errors of stale pairs first.
        self.guard = settings.guard / (5 if problem.delta is None else 1)
        self.reach = math.inf  # the longest step allowed, after one has failed
        self._fresh = 0  # how many of the newest pairs belong to xₙ

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        self._fresh = 0
        self._learn(now, now.residual)
        step, inner_steps = self._refine(now, self._project(now, self.aim))
        following, step, bounds = self._take(now, step)
        record = Record(
            step=step.length,
            cone_bound=float(bounds[-self._fresh :].max()),
            directions=len(self.directions),
            inner_steps=inner_steps,
        )
        self.directions.keep(np.flatnonzero(bounds <= self.guard).tolist())
        self.aim, self.reach = max(self.least_aim, 0.6 * self.aim), 2 * self.reach
        return following, record

    def save(self, snapshot: Snapshot) -> None:
        self.directions.save(snapshot)
        snapshot.numbers |= {"aim": self.aim, "reach": self.reach}

    def restore(self, snapshot: Snapshot) -> None:
        self.directions.restore(snapshot)
        self.aim, self.reach = snapshot.numbers["aim"], snapshot.numbers["reach"]

    def _learn(self, now: Iterate, w: PETSc.Vec) -> None:
        """Add the pair of w, or a pair for each of its parts, and forget the oldest."""
        at = now.linearization
        pairs = at.adjoint_by_parts(w) if isinstance(at, Divisible) else [(w, at.adjoint(w))]
        self._fresh += self.directions.extend(pairs)
        room = max((self.settings.directions or MEMORY) * len(pairs), self._fresh)
        self.directions.keep(range(len(self.directions))[-room:])

    def _project(self, now: Iterate, aim: float) -> Step:
        weights = self.directions.weights
        excess = weights.products(now.residual)
        proved = self.delta + self.settings.least_ctc * (now.residual_norm + self.delta)
        eta = _level(now, aim, proved)
        return self.directions.step(
            now.point,
            lambda gram, drift: onto_all_combinations(gram, weights.gram, excess + drift, eta),
        )

    def _refine(self, now: Iterate, step: Step) -> tuple[Step, int]:
        """Take inner steps: add pairs for what the step leaves of the linearized residual."""
        most = self.settings.inner_steps or 0
        goal = max(_level(now, self.aim + 0.15 * (1 - self.aim), self.delta), self.near_noise)
        for count in range(most):
            if step.length >= self.reach:
                return step, count
            remainder = self._remainder(now, step)
            if norm(self.observations, remainder) <= goal:
                return step, count
            # F's own derivative shows which older pairs have gone stale.
            sound = self.directions.cone_bounds(step, remainder - now.residual) <= self.guard
            sound[-self._fresh :] = True
            self.directions.keep(np.flatnonzero(sound).tolist())
            self._learn(now, remainder)
            step = self._project(now, self.aim)
        for aim in LESSER_AIMS if most >= AMPLE else ():
            step = self._project(now, max(aim, self.aim))
            left = norm(self.observations, self._remainder(now, step))
            if left <= _level(now, aim + (1 - aim) / 3, self.delta):
                break
        return step, most

    def _remainder(self, now: Iterate, step: Step) -> PETSc.Vec:
        return now.residual + now.linearization.derivative(step.target.x - now.point.x)

    def _take(self, now: Iterate, step: Step) -> tuple[Iterate, Step, Floats]:
        """Evaluate F, backing off from a step that leaves its domain or does harm."""
        for _ in range(RETREATS):
            share = min(1.0, self.reach / step.length) if step.length else 1.0
            step = step.shortened(now.point, share) if share < 1 else step
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                following = self.problem.evaluate(step.target)
            except ArithmeticError as error:
                failure = error
            else:
                bounds = self.directions.cone_bounds(step, following.residual - now.residual)
                promised = share * (now.residual_norm - _level(now, self.aim, self.delta))
                allowed = SETBACK * now.residual_norm
                if bounds[-self._fresh :].max() > NONLINEAR:
                    allowed = now.residual_norm - PROMISE_KEPT * promised
                if following.residual_norm <= allowed:
                    return following, step, bounds
            self.aim, self.reach = max(self.aim, min(0.8, (1 + self.aim) / 2)), step.length / 2
            self.directions.keep(range(len(self.directions))[-self._fresh :])
            step = self._project(now, self.aim)
        raise failure


def _level(now: Iterate, share: float, noise: float) -> float:
    """Return the residual that is left with this share of what lies above, and beside, the noise."""
    return math.sqrt(noise**2 + share**2 * max(now.residual_norm**2 - noise**2, 0.0))
