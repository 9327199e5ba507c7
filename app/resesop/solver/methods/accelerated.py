"""Project xₙ onto the stripes of every combination w = Σ tⱼwⱼ of the kept pairs:

    |⟨F'*w, x − xₙ⟩ + ⟨w, Rₙ⟩| ≤ η‖w‖,   η ≥ δ + c_tc(‖Rₙ‖ + δ).

Each of the paper's stripes allows for the worst noise separately; these share one noise vector.
They contain the solution if F is linear or all pairs belong to xₙ. Keeping older pairs is a
heuristic; such a pair is dropped when its cone bound is too high.
"""

import math
from dataclasses import asdict, dataclass

import numpy as np
from petsc4py import PETSc

from resesop.solver.directions import Directions, Step
from resesop.solver.methods.base import AIM_WITHOUT_DELTA, MOST_BACKTRACKS, Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import DerivativeCost, InverseProblem, Iterate
from resesop.solver.projections import EmptyIntersectionError, onto_all_combinations
from resesop.solver.protocols import SplitAdjoint
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, combine, dots
from resesop.solver.stop_reasons import HaltError, Stop

# The number of steps whose pairs are kept, unless solver.directions is set.
MEMORY = 30
# The most inner steps, unless solver.inner_steps is set. They save time if F' costs less than F.
INNER_STEPS: dict[DerivativeCost, int] = {"free": 60, "cheap": 10, "full": 0}

# A step reduces the part of the linearized residual that is not noise to a share of itself, called
# the aim. It acts like the forcing term of an inexact Newton method. Within the limits below, the
# aim is this multiple of the last cone bound, which is a measured lower bound on the cone constant.
AIM_PER_CONE_BOUND = 2
# The upper limit of the aim, unless a step is rejected. Without inner steps, also its lower limit.
USUAL_AIM = 0.18
# The lower limit of the aim with inner steps.
LEAST_AIM = 0.12
# If solver.forcing is set and δ is known, both limits are this multiple of solver.forcing.
AIM_PER_FORCING = 0.6
# After a rejected step the aim rises halfway to 1, but not above this.
GREATEST_AIM = 0.8
# The aim of a step is at least this multiple of the last step's.
AIM_DECAY = 0.6
# Inner steps stop at the aim plus a slack, which is at most this share of 1 − aim.
INNER_SLACK = 0.15
# That slack is also at most the aim divided by this.
SLACK_DIVISOR = 2

# An older pair is dropped when its cone bound exceeds the guard, which by default is this.
GUARD = 0.2
# The default guard with inner steps. It is lower because the steps are longer.
GUARD_WITH_INNER_STEPS = 0.05
# The default guard without δ. It is lower still, because a run that continues below the noise level
# would first fit the linearization errors of old pairs.
GUARD_WITHOUT_DELTA = 0.02
# All older pairs are dropped when they mispredict a step's effect by this share.
LARGEST_MISPREDICTION = 0.3

# A step whose cone bound is above this counts as nonlinear.
NONLINEAR_BOUND = 0.3
# A step that is nonlinear or has a predicted residual must achieve this share of the expected
# decrease. That is measured from the higher of the last two residuals, because a step often undoes
# a rise in the one before.
SUFFICIENT_DECREASE = 0.2
# Any other step may raise the residual to this multiple of the least so far, since projections
# reduce the error and not the residual.
LARGEST_RISE = 3.0
# The limit on a step's length is a rejected step's length divided by this. Each accepted step
# multiplies the limit by this.
REACH_FACTOR = 2


@dataclass
class _Trust:
    """How far the linearization is trusted. Checkpoints hold these fields by name."""

    aim: float
    reach: float = math.inf  # the longest step allowed, after one has failed
    least_residual: float = math.inf
    last_residual: float = 0.0


class Accelerated(Method):
    keys = ("directions", "inner_steps", "forcing", "guard", "levels")
    takes_penalty = True

    @classmethod
    def uses_derivative(cls, settings: MethodSettings, cost: DerivativeCost) -> bool:
        return _inner_steps(settings, cost) > 0

    def __init__(self, problem: InverseProblem, settings: MethodSettings) -> None:
        super().__init__(problem, settings)
        self.directions = Directions(problem)
        self.inner_steps = _inner_steps(settings, problem.derivative_cost)
        self.guard = settings.guard or (GUARD_WITH_INNER_STEPS if self.inner_steps else GUARD)
        self.aim_limits = (LEAST_AIM if self.inner_steps else USUAL_AIM, USUAL_AIM)
        if settings.forcing:
            self.aim_limits = (AIM_PER_FORCING * settings.forcing,) * 2
        if problem.delta is None:
            self.aim_limits = (AIM_WITHOUT_DELTA, AIM_WITHOUT_DELTA)
            self.guard = settings.guard or GUARD_WITHOUT_DELTA
        self.trust = _Trust(self.aim_limits[1])
        self._new_pairs = 0  # how many of the newest pairs belong to xₙ

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        self.trust.least_residual = min(self.trust.least_residual, now.residual_norm)
        self._new_pairs = 0
        self._add_pairs(now, now.residual)
        step, predicted, inner_steps = self._take_inner_steps(
            now, self._project(now, self.trust.aim)
        )
        following, step, bounds = self._backtrack(now, step, predicted)
        bound = float(bounds[-self._new_pairs :].max())
        record = Record(
            step.length, cone_bound=bound, directions=len(self.directions), inner_steps=inner_steps
        )
        self.directions.keep(np.flatnonzero(bounds <= self.guard).tolist())
        aim = float(np.clip(AIM_PER_CONE_BOUND * bound, *self.aim_limits))
        self.trust.aim = max(aim, AIM_DECAY * self.trust.aim)
        self.trust.reach = REACH_FACTOR * self.trust.reach
        self.trust.last_residual = now.residual_norm
        return following, record

    def save(self, snapshot: Snapshot) -> None:
        self.directions.save(snapshot)
        snapshot.numbers["trust"] = asdict(self.trust)

    def restore(self, snapshot: Snapshot) -> None:
        self.directions.restore(snapshot)
        self.trust = _Trust(**snapshot.numbers["trust"])

    def _add_pairs(self, now: Iterate, w: PETSc.Vec) -> None:
        """Add the pair of w, or a pair for each of its parts, and drop the oldest."""
        at = now.linearization
        pairs = at.adjoint_by_parts(w) if isinstance(at, SplitAdjoint) else [(w, at.adjoint(w))]
        self._new_pairs += self.directions.extend(pairs)
        room = max((self.settings.directions or MEMORY) * len(pairs), self._new_pairs)
        self.directions.keep(range(len(self.directions))[-room:])

    def _project(self, now: Iterate, aim: float) -> Step:
        weights = self.directions.weights
        excess = dots(now.covector, weights.vectors)
        least_eta = self.delta + self.settings.least_ctc * (now.residual_norm + self.delta)
        eta = _residual_aimed_at(now, aim, least_eta)
        older = len(self.directions) - self._new_pairs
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

    def _take_inner_steps(self, now: Iterate, step: Step) -> tuple[Step, float | None, int]:
        """Take inner steps, each of which adds pairs for the linearized residual R + F's.

        That residual oscillates between projections, so the step is their mean, weighted to lower
        it. A mean of projections reduces the error if each of them does.
        Return the step, its linearized residual if that is known, and the number of inner steps.
        """
        most, aim = self.inner_steps, self.trust.aim
        if not most:
            return step, None, 0
        slack = min(aim / SLACK_DIVISOR, INNER_SLACK * (1 - aim))
        goal = max(_residual_aimed_at(now, aim + slack, self.delta), self.least_goal)
        mean, mean_residual, squared = now.point, now.residual, now.residual_norm**2
        for count in range(most + 1):
            change = now.linearization.derivative(step.target.x - now.point.x)
            linearized = now.residual + change
            difference = linearized - mean_residual
            slope, curvature = dots(self.observations.dual(difference), [mean_residual, difference])
            share = min(1.0, -slope / curvature) if slope < 0 else 0.0
            mean = mean.towards(step.target, share)
            mean_residual = combine(mean_residual, [share], [difference])
            squared += share * (2 * slope + share * curvature)
            if squared <= goal**2 or count == most:
                break
            self._drop_inaccurate_pairs(step, change)
            self._add_pairs(now, linearized)
            step = self._project(now, aim)
        if squared < now.residual_norm**2:
            step = self.directions.step_to(now.point, mean)
        return step, math.sqrt(abs(squared)), count

    def _drop_inaccurate_pairs(self, step: Step, change: PETSc.Vec) -> None:
        """Drop older pairs that mispredict F's, singly or in the combination that made s."""
        if older := len(self.directions) - self._new_pairs:
            errors, bounds = self.directions.mismatch(step, change)
            error, effect = np.abs(np.array([errors, step.products]) @ step.multipliers)
            valid = (bounds[:older] <= self.guard) & (error <= LARGEST_MISPREDICTION * effect)
            self.directions.keep([*np.flatnonzero(valid), *range(older, len(self.directions))])

    def _backtrack(
        self, now: Iterate, step: Step, predicted: float | None
    ) -> tuple[Iterate, Step, Floats]:
        """Evaluate F, and shorten a step that leaves its domain or raises the residual too far."""
        trust = self.trust
        for _ in range(MOST_BACKTRACKS):
            share = min(1.0, trust.reach / step.length) if step.length else 1.0
            step = step.shortened(now.point, share) if share < 1 else step
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                following = self.problem.evaluate(step.target)
            except ArithmeticError as error:
                failure = error
            else:
                _, bounds = self.directions.mismatch(step, following.residual - now.residual)
                allowed = max(now.residual_norm, LARGEST_RISE * trust.least_residual)
                if predicted is not None or bounds[-self._new_pairs :].max() > NONLINEAR_BOUND:
                    aimed_at = max(predicted or 0.0, _residual_aimed_at(now, trust.aim, self.delta))
                    expected = share * max(now.residual_norm - aimed_at, 0.0)
                    allowed = (
                        max(now.residual_norm, trust.last_residual) - SUFFICIENT_DECREASE * expected
                    )
                if following.residual_norm <= allowed:
                    return following, step, bounds
            trust.aim = max(trust.aim, min(GREATEST_AIM, (1 + trust.aim) / 2))
            trust.reach = step.length / REACH_FACTOR
            self.directions.keep(range(len(self.directions))[-self._new_pairs :])
            step, predicted = self._project(now, trust.aim), None
        raise failure


def _inner_steps(settings: MethodSettings, cost: DerivativeCost) -> int:
    return INNER_STEPS[cost] if settings.inner_steps is None else settings.inner_steps


def _residual_aimed_at(now: Iterate, share: float, noise: float) -> float:
    """Return the norm of the noise plus this share of the rest of R, taken to be orthogonal."""
    return math.sqrt(noise**2 + share**2 * max(now.residual_norm**2 - noise**2, 0.0))
