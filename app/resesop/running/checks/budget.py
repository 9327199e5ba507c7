"""Choose the levels that the check of the discretization can afford.

Times are predicted from sizes and counts, and never measured, so that a case gets the same check
on any machine and any number of ranks.
"""

from collections.abc import Sequence
from itertools import product

from pde_models.forward.scheme import Scheme
from pde_models.linear.solver import Costs
from resesop.running.job import Job
from resesop.running.levels import Resolution

# The check may always take this many seconds.
FREE_SECONDS = 1.0
# In a longer run, it may take this share of the run's time.
LARGEST_SHARE = 0.3
# Seconds on one core of a laptop, for each entry of the cells' matrices:
BUILD = 1e-6  # to build a model
SET_UP = 3e-7  # to assemble a matrix and set up its solver
SOLVE = 2e-8  # to solve with it
# Further seconds, whatever the size:
EACH_BUILD = 0.03  # to build a model
EACH_SOLVE = 1.5e-4  # to solve once
# The usual number of linear solves in a nonlinear one.
NEWTON_STEPS = 4


class Budget:
    """The seconds that a job's check may take."""

    def __init__(self, job: Job) -> None:
        self._job = job
        element = job.model.equation.dofs.space.element
        cells = job.domain.on_whole_mesh(lambda mesh: len(mesh.cells))
        self._entries = cells * element.space_dimension**2
        self._spent = 0.0
        self._paid: set[Resolution] = set()

    def choose(self, options: Sequence[Sequence[Resolution]]) -> list[Resolution]:
        """Choose at most one level from each list, within the budget. Lists begin with the best.

        A level's cost includes all its evaluations, and is deducted only once.
        """
        run = EACH_BUILD + BUILD * self._entries + _solving(self._job.costs, self._entries)
        available = max(FREE_SECONDS, LARGEST_SHARE * run) - self._spent
        # Leaving a cause unchecked ranks below checking both on coarser levels.
        ranked = product(*([*enumerate(each), (len(each) + 1, None)] for each in options))
        in_order = sorted(ranked, key=lambda choice: sum(rank for rank, _ in choice))
        choices = ([resolution for _, resolution in each if resolution] for each in in_order)
        chosen = next(each for each in choices if self._unpaid(each) <= max(available, 0))
        self._spent += self._unpaid(chosen)
        self._paid.update(chosen)
        return chosen

    def _unpaid(self, levels: list[Resolution]) -> float:
        return sum(self._price(each) for each in levels if each not in self._paid)

    def _price(self, resolution: Resolution) -> float:
        job, equation = self._job, self._job.model.equation
        times = job.levels.times(resolution)
        entries = self._entries * 2.0 ** (resolution.mesh * equation.domain.dimension)
        steps = max(len(times) - 1, 1) * (1 if equation.linear_in_state else NEWTON_STEPS)
        reuses = equation.linear_in_state and not equation.jacobian_varies_in_time
        setups = max(Scheme(times, equation.scheme.order).distinct_lengths, 1) if reuses else steps
        costs = Costs(steps * len(equation.experiments), setups * len(job.model.systems))
        at_start_too = job.settings.method_class.regularizes or job.measurements.fits_changes
        return EACH_BUILD + BUILD * entries + (2 if at_start_too else 1) * _solving(costs, entries)


def _solving(costs: Costs, entries: float) -> float:
    return costs.setups * SET_UP * entries + costs.solves * (EACH_SOLVE + SOLVE * entries)
