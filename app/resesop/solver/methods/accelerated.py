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
from resesop.solver.projections import EmptyIntersectionError, onto_all_combinations
from resesop.solver.protocols import Divisible
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, combine, dots
from resesop.solver.stop_reasons import HaltError, Stop

MEMORY = 30
# A step aims to leave a share of the residual above the noise, as room for nonlinearity. Unless the
# user sets `forcing`, that is twice the last cone bound, within these limits.
BOLDEST, USUAL = 0.12, 0.18
# Older pairs go once their cone bound exceeds the guard. Long steps need a stricter one.
GUARD, GUARD_WITH_INNER_STEPS, GUARD_WITHOUT_DELTA = 0.2, 0.05, 0.02
# All of them go once they misjudge a step's effect by this share.
MISJUDGED = 0.3
# A step that is nonlinear, or whose outcome was predicted, must do a share of what it promised,
# from the higher of the last two residuals: one step often undoes the harm of the one before.
# Others minimize the error and not the residual, and may raise that to a multiple of its least.
NONLINEAR, PROMISE_KEPT, SETBACK = 0.3, 0.2, 3.0


@dataclass
class _Trust:
    aim: float
    reach: float = math.inf  # the longest step allowed, after one has failed
    least_residual: float = math.inf
    last_residual: float = 0.0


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
        self.trust.reach, self.trust.last_residual = 2 * self.trust.reach, now.residual_norm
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
        excess = dots(now.covector, weights.vectors)
        proved = self.delta + self.settings.least_ctc * (now.residual_norm + self.delta)
        eta = _level(now, aim, proved)
        older = len(self.directions) - self._fresh
        try:
            return self.directions.step(
                now.point,
                lambda gram, drift: onto_all_combinations(
                    gram, weights.gram, excess + drift, eta, or_nearest=not older
                ),
            )
        except EmptyIntersectionError:  # as with more pairs than unknowns
            self.directions.keep(range((older + 1) // 2, len(self.directions)))
            return self._project(now, aim)

    def _refine(self, now: Iterate, step: Step) -> tuple[Step, float | None, int]:
        """Take inner steps, each of which adds pairs for the linearized residual R + F's.

        That residual jumps about from one projection to the next, so the step is their mean,
        weighted to lower it. A mean of projections nears the solution as each of them does.
        Return the step, its linearized residual if that is known, and the number of inner steps.
        """
        most, aim = self.settings.inner_steps, self.trust.aim
        if not most:
            return step, None, 0
        goal = max(_level(now, aim + min(aim / 2, 0.15 * (1 - aim)), self.delta), self.near_noise)
        mean, left, squared = now.point, now.residual, now.residual_norm**2
        for count in range(most + 1):
            change = now.linearization.derivative(step.target.x - now.point.x)
            remainder = now.residual + change
            gap = remainder - left
            slope, curvature = dots(self.observations.dual(gap), [left, gap])
            share = min(1.0, -slope / curvature) if slope < 0 else 0.0
            mean, left = mean.towards(step.target, share), combine(left, [share], [gap])
            squared += share * (2 * slope + share * curvature)
            if squared <= goal**2 or count == most:
                break
            self._drop_stale(step, change)
            self._learn(now, remainder)
            step = self._project(now, aim)
        if squared < now.residual_norm**2:
            step = self.directions.step_to(now.point, mean)
        return step, math.sqrt(abs(squared)), count

    def _drop_stale(self, step: Step, change: PETSc.Vec) -> None:
        """Test the older pairs against F's, singly and in the combination that made s."""
        if older := len(self.directions) - self._fresh:
            gaps, bounds = self.directions.mismatch(step, change)
            error, effect = np.abs(np.array([gaps, step.products]) @ step.multipliers)
            sound = (bounds[:older] <= self.guard) & (error <= MISJUDGED * effect)
            self.directions.keep([*np.flatnonzero(sound), *range(older, len(self.directions))])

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
                    allowed = max(now.residual_norm, trust.last_residual) - PROMISE_KEPT * promise
                if following.residual_norm <= allowed:
                    return following, step, bounds
            trust.aim, trust.reach = max(trust.aim, min(0.8, (1 + trust.aim) / 2)), step.length / 2
            self.directions.keep(range(len(self.directions))[-self._fresh :])
            step, predicted = self._project(now, trust.aim), None
        raise failure


def _level(now: Iterate, share: float, noise: float) -> float:
    """Return the residual that has the noise and, at right angles, this share of the rest."""
    return math.sqrt(noise**2 + share**2 * max(now.residual_norm**2 - noise**2, 0.0))
