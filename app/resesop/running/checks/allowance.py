"""Keep a regularizing iteration from fitting the discretization error.

The allowance is the part of that error that the iteration treats as further noise.
"""

import logging
from dataclasses import replace

from resesop.running.checks.changes import error_may_shrink, negligible_if_harmless
from resesop.running.checks.defect import DefectEstimator
from resesop.running.checks.discretization import (
    Grade,
    Verdict,
    judge_field,
    noise_with,
    residual_of,
)
from resesop.running.driver import Driver
from resesop.running.runtime import Signals
from resesop.solver.iteration import Solution
from resesop.solver.stop_reasons import Stop

logger = logging.getLogger(__name__)

# The iteration continues if the target residual falls by this factor, and restarts if it rises so.
NOTABLE_CHANGE = 1.15
# The most passes of iterating and estimating.
MOST_PASSES = 4
HAS_GROWN = (
    "It has grown with the detail of the field. That also happens if the field makes up for a "
    "wrong boundary condition or source, so check those first."
)


def iterate_with_allowance(
    driver: Driver, estimator: DefectEstimator, signals: Signals
) -> Verdict | None:
    """Iterate until the allowance matches the error that is estimated at the result. Collective.

    Return the verdict at the result, or None if the run is interrupted. If the error is negligible
    after a restart, return the verdict that caused the restart.
    """
    job = driver.job
    if not driver.iteration.history and not job.measurements.fits_changes:
        start = driver.start()
        driver.allow_for(judge_field(job, estimator.at(start), start, job.noise).allowance)
    restarted_for: Verdict | None = None
    for passes_left in reversed(range(MOST_PASSES)):
        driver.iterate(signals)
        solution = driver.iteration.solution()
        if solution.stop_reason is Stop.INTERRUPTED:
            return None
        verdict = judge_result(driver, estimator, solution)
        if solution.stop_reason.can_resume or verdict.defect.size is None or not passes_left:
            break
        allowed, needed = noise_with(job, driver.allowance), noise_with(job, verdict.allowance)
        # A rule without δ may have stopped above the error by itself.
        too_close = job.noise or residual_of(solution) < job.settings.discrepancy_factor * needed
        curable = verdict.grade < Grade.TOO_COARSE or error_may_shrink(job, verdict, solution)
        if needed > NOTABLE_CHANGE * allowed and too_close and curable:
            logger.info("The discretization error has grown. Starting anew, to allow for it.")
            driver.start_anew(verdict.allowance)
            restarted_for = verdict
        elif allowed > NOTABLE_CHANGE * needed and driver.is_at_allowance and not restarted_for:
            driver.allow_for(verdict.allowance)
        else:
            break
    if restarted_for is None:
        return verdict
    # A run that has stopped early for an error must say so, even if it is smaller there.
    verdict = restarted_for if verdict.grade is Grade.NEGLIGIBLE else verdict
    if job.measurements.fits_changes:  # The error of a change starts at 0, so it always grows.
        return verdict
    return replace(verdict, effect=f"{verdict.effect} {HAS_GROWN}")


def judge_result(driver: Driver, estimator: DefectEstimator, solution: Solution) -> Verdict:
    """Estimate and grade the defect where an iteration has ended. Collective."""
    job = driver.job
    # Without δ, the residual at which the rule stopped by itself stands for the noise.
    unknown = job.noise is None and not driver.is_at_allowance
    noise = residual_of(solution) if unknown else job.noise
    verdict = judge_field(job, estimator.at(solution), solution, noise)
    coarse = driver.iteration.method.coarse_residuals
    return verdict if driver.allowance else negligible_if_harmless(job, verdict, solution, coarse)
