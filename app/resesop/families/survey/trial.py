"""Find a survey's outliers, and how closely the other readings can be fitted.

A trial reconstruction weighs each reading anew at every step, by Cauchy's loss. A reading that the
others support then comes back to its full weight, and an outlier does not bend the section.
"""

import logging
from dataclasses import dataclass

import numpy as np

from pde_models.families.surveys import SurveyModel
from pde_models.forward.operator import ForwardOperator
from pde_models.geometry.mesh_data import Floats, Mask
from resesop.data.outliers import NORMAL_MEDIAN, THRESHOLD
from resesop.solver.iteration import Iteration
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings

logger = logging.getLogger(__name__)

MOST_STEPS = 15
# A reading has half its weight at this many times the typical misfit.
HALF_WEIGHT = 3.0
# The share of the residual at which a step aims, and that after a step without progress.
AIMS = (0.5, 0.8)
# A step makes progress if it lowers the misfit to this share.
PROGRESS = 0.9
# The level that can be fitted is this multiple of the misfit after the last progress.
MARGIN = 1.05


@dataclass(frozen=True)
class Trial:
    """Its findings, the same on every rank.

    Attributes:
        kept: The readings that are no outliers.
        level: The multiple of their errors to which they can be fitted, at least 1.
    """

    kept: Mask
    level: float


def run_trial(model: SurveyModel, values: Floats, errors: Floats) -> Trial:
    """Fit these apparent resistivities, with these relative errors, until it stalls. Collective."""
    logger.info("Looking for outliers in a trial reconstruction.", extra={"progress": None})
    space, operator, x = model.observations, ForwardOperator(model), model.parameters.start()
    data = space.from_all(np.log(values))
    misfits = space.to_all(operator.linearize(x).value - data) / errors
    best, stalls = _findings(misfits, errors), 0
    for _ in range(MOST_STEPS):
        if best.level == 1 or stalls == len(AIMS):
            break
        weights = 1 / (1 + (misfits / (HALF_WEIGHT * _typical(misfits, errors))) ** 2)
        space.weights = (weights / errors**2)[space.layout.keys]
        goal = space.layout.comm.bcast(AIMS[stalls] * np.sqrt(weights @ misfits**2))
        problem = InverseProblem(operator, data, x, goal, derivative_cost=model.derivative_cost)
        solution = Iteration(problem, Settings(max_iterations=1)).run()
        x, misfits = solution.x, space.to_all(solution.residual) / errors
        now = space.layout.comm.bcast(_findings(misfits, errors))
        best, stalls = (
            (now, 0) if now.level <= max(1, PROGRESS * best.level) else (best, stalls + 1)
        )
    return best


def _findings(misfits: Floats, errors: Floats) -> Trial:
    kept = np.abs(misfits) <= THRESHOLD * _typical(misfits, errors)
    return Trial(kept, max(1.0, MARGIN * float(np.sqrt(np.mean(misfits[kept] ** 2)))))


def _typical(misfits: Floats, errors: Floats) -> float:
    """Readings with large errors fit any section, so they count less in the median."""
    median = np.quantile(np.abs(misfits), 0.5, weights=1 / errors, method="inverted_cdf")
    return max(float(median) / NORMAL_MEDIAN, 1.0)
