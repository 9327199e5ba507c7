"""Project xₙ onto the stripes of every combination w = Σ tⱼwⱼ of the kept pairs:

    |⟨F'*w, x − xₙ⟩ + ⟨w, Rₙ⟩| ≤ η‖w‖,   η = δ + c_tc(‖Rₙ‖ + δ).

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
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import norm
from resesop.solver.verdicts import HaltError, Stop

MEMORY = 30
# Minimal-error steps may raise the residual, but not by more than this factor.
SETBACK = 3.0
# Where so many inner steps miss their goal, it may lie below the noise. The step then aims at
# the first of these shares of the residual that it can reach.
AMPLE, LESSER_AIMS = 10, (0.5, 0.7, 0.85, 0.95)


class Accelerated(Method):
    takes_penalty = True

    def __init__(self, problem: InverseProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.directions = Directions(problem)
        self.memory = settings.directions or MEMORY
        self.reach = math.inf  # the longest step allowed, after one has failed

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        step = self._extend(now, now.residual, None, 0)
        fresh = 1
        while fresh <= (self.settings.inner_steps or 0) and step.length < self.reach:
            remainder = self._remainder(now, step)
            if norm(self.observations, remainder) <= self.linear_goal(now):
                break
            step = self._extend(now, remainder, step, fresh)
            fresh += 1
        if fresh > (self.settings.inner_steps or 0) >= AMPLE:
            step = self._within_reach(now, step)
        following, step = self._take(now, step)
        bounds = self.directions.cone_bounds(step, following.residual - now.residual)
        record = Record(
            step=step.length,
            cone_bound=float(bounds[-fresh:].max()),
            ctc=self.settings.least_ctc,
            directions=len(self.directions),
            inner_steps=fresh - 1,
        )
        self.directions.keep(np.flatnonzero(bounds <= self.settings.guard).tolist())
        return following, record

    def save(self, snapshot: Snapshot) -> None:
        self.directions.save(snapshot)
        snapshot.numbers["reach"] = self.reach

    def restore(self, snapshot: Snapshot) -> None:
        self.directions.restore(snapshot)
        self.reach = snapshot.numbers["reach"]

    def _extend(self, now: Iterate, w: PETSc.Vec, last: Step | None, fresh: int) -> Step:
        """Add the pair of w to the newest, `fresh` of which belong to xₙ, and project anew."""
        count = len(self.directions)
        self.directions.keep(range(max(0, count - max(self.memory - 1, fresh)), count))
        self.directions.append(w, now.linearization.adjoint(w))
        return self._project(now, 0.0, last)

    def _remainder(self, now: Iterate, step: Step) -> PETSc.Vec:
        return now.residual + now.linearization.derivative(step.target.x - now.point.x)

    def _within_reach(self, now: Iterate, step: Step) -> Step:
        for aim in LESSER_AIMS:
            step = self._project(now, aim, step)
            reached = norm(self.observations, self._remainder(now, step)) / now.residual_norm
            if reached <= aim + (1 - aim) / 3:
                break
        return step

    def _project(self, now: Iterate, aim: float, last: Step | None) -> Step:
        """Project with an η of at least `aim` times the residual."""
        weights = self.directions.weights
        excess = weights.products(now.residual)
        eta = self.delta + self.settings.least_ctc * (now.residual_norm + self.delta)
        eta = max(eta, max(aim, CAUTION * (self.problem.delta is None)) * now.residual_norm)
        return self.directions.step(
            now.point,
            lambda gram, drift: onto_all_combinations(gram, weights.gram, excess + drift, eta),
            last.target if last else None,
        )

    def _take(self, now: Iterate, step: Step) -> tuple[Iterate, Step]:
        """Evaluate F, shortening a step that leaves its domain or makes things much worse."""
        failure: Exception = HaltError(Stop.STAGNATED)
        for _ in range(RETREATS):
            if step.length > self.reach:
                step = step.shortened(now.point, self.reach / step.length)
            try:
                following = self.problem.evaluate(step.target)
            except ArithmeticError as error:
                failure = error
            else:
                if following.residual_norm <= SETBACK * now.residual_norm:
                    self.reach *= 2
                    return following, step
            self.reach = step.length / 3
        raise failure
