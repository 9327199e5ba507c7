"""Project xₙ onto the stripes of every combination w = Σ tⱼwⱼ of the kept pairs:

    |⟨F'*w, x − xₙ⟩ + ⟨w, Rₙ⟩| ≤ η‖w‖,   η ≥ δ + c_tc(‖Rₙ‖ + δ).

The paper's stripes each allow for the worst noise; these share one noise vector. They hold the
solution if F is linear or all pairs belong to xₙ. Keeping older pairs is a guarded heuristic.
"""

import math
from dataclasses import asdict, dataclass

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
# A step aims to leave a share of the residual above the noise, as room for nonlinearity. Unless the
# user sets `forcing`, that is twice the last cone bound, within these limits.
BOLDEST, USUAL = 0.12, 0.18
# Where the inner steps miss their goal, it may lie below the noise or beyond the linear model.
# The step then takes the first of these aims that it can reach.
LESSER_AIMS = (0.5, 0.7, 0.85, 0.95)
# Older pairs go once their cone bound exceeds the guard. Long steps need a stricter one.
GUARD, GUARD_WITH_INNER_STEPS, GUARD_WITHOUT_DELTA = 0.2, 0.05, 0.02
# All of them go once they misjudge a step's effect by this share.
MISJUDGED = 0.15
# A step that is nonlinear, or whose outcome was predicted, must do a share of what it promised.
# Others minimize the error and not the residual, and may raise that to a multiple of its least.
NONLINEAR, PROMISE_KEPT, SETBACK = 0.3, 0.2, 3.0


@dataclass
class _Trust:
    aim: float
    reach: float = math.inf  # the longest step allowed, after one has failed
    least_residual: float = math.inf


class Accelerated(Method):
    takes_penalty = True

    def __init__(self, problem: InverseProblem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.directions = Directions(problem)
        self.guard = settings.guard or (GUARD_WITH_INNER_STEPS if settings.inner_steps else GUARD)
        self.aims = (BOLDEST, USUAL) if settings.inner_steps else (USUAL, USUAL)
        if settings.forcing:
            self.aims = (0.6 * settings.forcing,) * 2
        if problem.delta is None:
            self.aims = (CAUTION, CAUTION)
            # A run that goes on below the noise would fit the errors of stale pairs first.
            self.guard = settings.guard or GUARD_WITHOUT_DELTA
        self.trust = _Trust(self.aims[1])
        self._fresh = 0  # how many of the newest pairs belong to xₙ

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        self.trust.least_residual = min(self.trust.least_residual, now.residual_norm)
        self._fresh = 0
        self._learn(now, now.residual)
        step, predicted, inner_steps = self._refine(now, self._project(now, self.trust.aim))
        following, step, bounds = self._take(now, step, predicted)
        bound = float(bounds[-self._fresh :].max())
        record = Record(
            step.length, cone_bound=bound, directions=len(self.directions), inner_steps=inner_steps
        )
        self.directions.keep(np.flatnonzero(bounds <= self.guard).tolist())
        self.trust.aim = max(float(np.clip(2 * bound, *self.aims)), 0.6 * self.trust.aim)
        self.trust.reach *= 2
        return following, record

    def save(self, snapshot: Snapshot) -> None:
        self.directions.save(snapshot)
        snapshot.numbers["trust"] = asdict(self.trust)

    def restore(self, snapshot: Snapshot) -> None:
        self.directions.restore(snapshot)
        self.trust = _Trust(**snapshot.numbers["trust"])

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

    def _refine(self, now: Iterate, step: Step) -> tuple[Step, float | None, int]:
        """Take inner steps, each of which adds pairs for the linearized residual R + F's.

        Return the step, the norm of that residual if it is known, and the number of inner steps.
        """
        most, aim = self.settings.inner_steps or 0, self.trust.aim
        goal = _level(now, aim + min(0.7 * aim, 0.15 * (1 - aim)), self.delta)
        for count in range(most):
            if step.length >= self.trust.reach:
                return step, None, count
            change = now.linearization.derivative(step.target.x - now.point.x)
            remainder = now.residual + change
            left = norm(self.observations, remainder)
            kept, sound = self._sound_pairs(step, change)
            if sound and left <= max(goal, self.near_noise):
                return step, left, count
            self.directions.keep(kept)
            self._learn(now, remainder)
            step = self._project(now, aim)
        if most < len(LESSER_AIMS):
            return step, None, most
        for lesser in (aim, *(each for each in LESSER_AIMS if each > aim)):
            step = self._project(now, lesser)
            change = now.linearization.derivative(step.target.x - now.point.x)
            left = norm(self.observations, now.residual + change)
            if left <= _level(now, max(0.5, lesser + (1 - lesser) / 3), self.delta):
                break
        return step, left, most

    def _sound_pairs(self, step: Step, change: PETSc.Vec) -> tuple[list[int], bool]:
        """Given F's, return the pairs that have not gone stale, and whether s itself is sound."""
        gaps, bounds = self.directions.mismatch(step, change)
        older = len(self.directions) - self._fresh
        effect = abs(step.multipliers @ step.products)
        sound = not older or bool(abs(step.multipliers @ gaps) <= MISJUDGED * effect)
        kept = np.flatnonzero((bounds[:older] <= self.guard) & sound).tolist()
        return [*kept, *range(older, len(self.directions))], sound

    def _take(
        self, now: Iterate, step: Step, predicted: float | None
    ) -> tuple[Iterate, Step, Floats]:
        """Evaluate F, backing off from a step that leaves its domain or does harm."""
        trust = self.trust
        for _ in range(RETREATS):
            share = min(1.0, trust.reach / step.length) if step.length else 1.0
            step = step.shortened(now.point, share) if share < 1 else step
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                following = self.problem.evaluate(step.target)
            except ArithmeticError as error:
                failure = error
            else:
                _, bounds = self.directions.mismatch(step, following.residual - now.residual)
                allowed = max(now.residual_norm, SETBACK * trust.least_residual)
                if predicted is not None or bounds[-self._fresh :].max() > NONLINEAR:
                    aimed_at = max(predicted or 0.0, _level(now, trust.aim, self.delta))
                    promise = share * max(now.residual_norm - aimed_at, 0.0)
                    allowed = now.residual_norm - PROMISE_KEPT * promise
                if following.residual_norm <= allowed:
                    return following, step, bounds
            trust.aim, trust.reach = max(trust.aim, min(0.8, (1 + trust.aim) / 2)), step.length / 2
            self.directions.keep(range(len(self.directions))[-self._fresh :])
            step, predicted = self._project(now, trust.aim), None
        raise failure


def _level(now: Iterate, share: float, noise: float) -> float:
    """Return the residual that has the noise and, at right angles, this share of the rest."""
    return math.sqrt(noise**2 + share**2 * max(now.residual_norm**2 - noise**2, 0.0))
