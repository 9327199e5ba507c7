"""The base of all methods: what a method declares, and the step that it must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import DerivativeCost, InverseProblem, Iterate, Point
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import combine, norm
from resesop.solver.stop_reasons import HaltError, Stop

# A step is shortened at most this often.
MOST_BACKTRACKS = 20
# Where δ is unknown, a step reduces the linearized residual to no less than this share of the
# current one, so that the stopping rule has iterates to choose from.
AIM_WITHOUT_DELTA = 0.7
# The last step aims below τδ by this share of τδ − δ, so that the linearization error does not make
# another step necessary.
UNDERSHOOT = 0.1
# Armijo's condition: the misfit must fall by this share of the decrease that its slope predicts.
SUFFICIENT_DECREASE = 1e-4
# The least and the greatest factor by which a line search shortens a step that violates Armijo's
# condition.
BACKTRACK_LIMITS = (0.05, 0.5)
# The factor by which a line search shortens a step at which F cannot be evaluated.
BACKTRACK_AFTER_FAILURE = 0.25
# `Method.patience` for a method that keeps few directions or none.
LONG_PATIENCE = 300


@dataclass(frozen=True)
class Record:
    """A step's entries in the history."""

    step: float | None = None
    gamma: float | None = None  # γₙ: the sine of the angle between the last two search directions
    descent: float | None = None  # Sₙ: the least decrease of the squared error, for a valid ctc
    second_projection: bool | None = None
    cone_bound: float | None = None  # a lower bound on the cone constant, measured along the step
    ctc: float | None = None
    directions: int | None = None
    inner_steps: int | None = None
    coarse_unknowns: int | None = None  # of the coarse level on which the step was found
    coarse_iterations: int | None = None


class Method(ABC):
    """Computes the next iterate from the current one. Methods are collective."""

    # The method-specific keys of [solver] that it reads.
    keys: ClassVar[tuple[str, ...]] = ()
    # The number of iterations that stopping rules allow it for resolving fine detail.
    patience: ClassVar[int] = 30
    # Whether it takes bounds and the Lp and TV norms.
    takes_penalty: ClassVar[bool] = False
    # Whether its steps depend on the cone constant, which it can estimate with ctc = "auto".
    estimates_ctc: ClassVar[bool] = False
    # Whether it regularizes by stopping early. If not, it ends the run itself, at the minimum.
    regularizes: ClassVar[bool] = True

    @classmethod
    def uses_derivative(cls, settings: MethodSettings, cost: DerivativeCost) -> bool:
        """Return whether it will ask for F'(x)h, and not only for F'(x)*w."""
        return False

    def __init__(self, problem: InverseProblem, settings: MethodSettings) -> None:
        self.problem = problem
        self.settings = settings
        self.parameters = problem.model.parameters
        self.observations = problem.model.observations
        self.delta = problem.delta or 0.0
        # The predicted residuals of iterates on coarse levels, at which F itself was not evaluated.
        self.coarse_residuals: list[float] = []
        # No step aims at a residual below this.
        self.least_goal = (UNDERSHOOT + (1 - UNDERSHOOT) * settings.discrepancy_factor) * self.delta

    @abstractmethod
    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        """Take a step from the iterate at which the model was last linearized."""

    def distance(self, x: PETSc.Vec) -> float:
        """Return ‖x − x₀‖ for the latest iterate."""
        return norm(self.parameters, x - self.problem.start)

    def save(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Add the method's state to the snapshot, if it has any."""

    def restore(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Restore the state that `save` stored."""

    def line_search(self, now: Iterate, move: PETSc.Vec, slope: float) -> tuple[Iterate, float]:
        """Backtrack along `move` until ½‖R‖² falls enough. Return the iterate and share taken.

        `slope` is the derivative of ½‖R‖² along `move`.
        """
        share, misfit = 1.0, now.residual_norm**2 / 2
        for _ in range(MOST_BACKTRACKS):
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                trial = self.problem.evaluate(Point(combine(now.point.x, [share], [move])))
            except ArithmeticError as error:
                failure, share = error, share * BACKTRACK_AFTER_FAILURE
                continue
            rise = trial.residual_norm**2 / 2 - misfit
            if rise <= SUFFICIENT_DECREASE * share * slope:
                return trial, share
            parabola_minimizer = -slope * share / (2 * (rise - slope * share))
            share *= float(np.clip(parabola_minimizer, *BACKTRACK_LIMITS))
        raise failure
