"""Project xₙ onto the stripes of every combination w = Σ tⱼwⱼ of the kept pairs:

    |⟨F'*w, x − xₙ⟩ + ⟨w, Rₙ⟩| ≤ η‖w‖,   η = δ + c_tc(‖Rₙ‖ + δ).

The paper's stripes each allow for the worst noise; these share one noise vector. They hold the
solution if F is linear or all pairs belong to xₙ. Keeping older pairs is a guarded heuristic.
"""

import math

import numpy as np
from petsc4py import PETSc

from resesop.solver.directions import Directions, Step
from resesop.solver.methods.base import RETREATS, Method, Record
from resesop.solver.problem import InverseProblem, Iterate
from resesop.solver.projections import onto_all_combinations
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import norm
from resesop.solver.verdicts import HaltError, Stop

MEMORY = 30
# Minimal-error steps may raise the residual, but not by more than this factor.
SETBACK = 3.0
# Where δ is unknown, a step aims at no less than this share of the residual.
CAUTION = 0.5


class Accelerated(Method):
    takes_penalty = True

    def __init__(self, problem: InverseProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.directions = Directions(problem)
        self.memory = settings.directions or MEMORY
        self.reach = math.inf  # the longest step allowed, after one has failed

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        step = self._extend(now, now.residual, None)
        fresh = 1
        while fresh <= (self.settings.inner_steps or 0) and step.length < self.reach:
            remainder = now.residual + now.linearization.derivative(step.target.x - now.point.x)
            if norm(self.observations, remainder) <= self.linear_goal(now):
                break
            step = self._extend(now, remainder, step)
            fresh += 1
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

    def _extend(self, now: Iterate, w: PETSc.Vec, last: Step | None) -> Step:
        """Add the pair of w, and project anew."""
        self.directions.keep(
            range(len(self.directions))[-self.memory + 1 :] if self.memory > 1 else []
        )
        self.directions.append(w, now.linearization.adjoint(w))
        weights = self.directions.weights
        excess = weights.products(now.residual)
        eta = self.delta + self.settings.least_ctc * (now.residual_norm + self.delta)
        if self.problem.delta is None:
            eta = max(eta, CAUTION * now.residual_norm)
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
