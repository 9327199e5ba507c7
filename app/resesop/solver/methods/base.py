"""What every method is: a way from one iterate to the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from petsc4py import PETSc

from resesop.solver.problem import InverseProblem, Iterate, Point
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import combine
from resesop.solver.stop_reasons import HaltError, Stop

# A step is shortened at most this often.
RETREATS = 20
# Where δ is unknown, a step aims at no less than this share of the residual, so that the stopping
# rule has iterates to choose from.
CAUTION = 0.7


@dataclass(frozen=True)
class Record:
    """A step's entries in the history."""

    step: float | None = None
    gamma: float | None = None
    descent: float | None = None  # Sₙ: the squared error falls by this much, for a valid ctc
    second_projection: bool | None = None
    cone_bound: float | None = None
    ctc: float | None = None
    directions: int | None = None
    inner_steps: int | None = None


class Method(ABC):
    takes_penalty: ClassVar[bool] = False

    def __init__(self, problem: InverseProblem, settings: Settings) -> None:
        self.problem = problem
        self.settings = settings
        self.parameters = problem.model.parameters
        self.observations = problem.model.observations
        self.delta = problem.delta or 0.0
        # A little under τδ, so that the nonlinear remainder does not cost another step.
        self.near_noise = (0.1 + 0.9 * settings.discrepancy_factor) * self.delta

    @abstractmethod
    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        """Take a step from the iterate at which the model was last linearized."""

    def save(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Add the method's memory, if it has one."""

    def restore(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Take up the memory that `save` left."""

    def line_search(self, now: Iterate, move: PETSc.Vec, slope: float) -> tuple[Iterate, float]:
        """Return the first share of `move` to lower ½‖R‖² enough, given its slope along `move`."""
        share, misfit = 1.0, now.residual_norm**2 / 2
        for _ in range(RETREATS):
            failure: Exception = HaltError(Stop.STAGNATED)
            try:
                trial = self.problem.evaluate(Point(combine(now.point.x, [share], [move])))
            except ArithmeticError as error:
                failure, share = error, share / 4
                continue
            rise = trial.residual_norm**2 / 2 - misfit
            if rise <= 1e-4 * share * slope:
                return trial, share
            least_of_parabola = -slope * share / (2 * (rise - slope * share))
            share *= min(max(least_of_parabola, 0.05), 0.5)
        raise failure
