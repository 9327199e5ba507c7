"""Run an iteration with the checks before and after it, and report what they find."""

import logging
import time
from dataclasses import dataclass
from typing import Any

from resesop.running.checks import constants
from resesop.running.checks.allowance import iterate_with_allowance, judge_result
from resesop.running.checks.assumptions import warn_of_assumptions
from resesop.running.checks.causes import warn_of_skipped
from resesop.running.checks.defect import Defect, DefectEstimator
from resesop.running.checks.discretization import Grade, Verdict, judge_constants
from resesop.running.checks.fit_warnings import warn_of_fit
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.driver import Driver
from resesop.running.runtime import Signals
from resesop.solver.stop_reasons import EXPLANATIONS, Stop

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Findings:
    """What the checks of an iteration found.

    Attributes:
        verdict: The grade of the discretization error at the result, if that was checked.
        fit: The linearized model, if constants have reached their minimum.
        seconds: The time that the checks took.
    """

    driver: Driver
    verdict: Verdict | None
    fit: LinearFit | None
    seconds: float

    @property
    def needs_finer_mesh(self) -> bool:
        return self._is_finished and self.verdict is not None and self.verdict.needs_finer_mesh

    @property
    def defect(self) -> Defect:
        space = self.driver.job.model.observations
        return self.verdict.defect if self.verdict else Defect(space.zeros())

    def report(self) -> dict[str, Any]:
        """Log the warnings, and return the entries to add to the summary. Collective."""
        job, verdict, iteration = self.driver.job, self.verdict, self.driver.iteration
        defect = self.defect
        facts = {"discretization_error": defect.size} | (
            constants.with_errors(job, self.fit, defect.vector)
            if self.fit
            else constants.without_errors(job.model.parameters, iteration.solution().x)
        )
        warn_of_assumptions(job, iteration.history[0]["residual"])
        warn_of_skipped(defect)
        if verdict and verdict.grade is Grade.TOO_COARSE and self._is_finished:
            reason = Stop.UNRESOLVED
            message = f"{EXPLANATIONS[reason]} {verdict.explain(job)}"
            return facts | {"stop_reason": str(reason), "converged": False, "message": message}
        if verdict and verdict.grade is not Grade.NEGLIGIBLE:
            allowed = " The iteration allowed for it, so finer detail is missing."
            logger.warning("%s%s", verdict.explain(job), allowed if self.driver.allowance else "")
        if self.fit:
            warn_of_fit(job, self.fit)
        return facts

    @property
    def _is_finished(self) -> bool:
        return not self.driver.iteration.reason.can_resume


def iterate_and_check(driver: Driver, signals: Signals) -> Findings:
    """Iterate to the end, and check the result. Collective."""
    job, began = driver.job, time.perf_counter() - driver.seconds
    estimator, verdict, fit = DefectEstimator(job), None, None
    if job.settings.method_class.regularizes and job.checks_discretization:
        verdict = iterate_with_allowance(driver, estimator, signals)
    else:
        driver.iterate(signals)
        solution = driver.iteration.solution()
        if solution.stop_reason is Stop.LEAST_SQUARES and job.case.seeks_constants:
            with job.uncounted():
                fit = LinearFit(job, solution)
        if job.checks_discretization and fit:
            verdict = judge_constants(job, estimator.at(solution), fit)
        elif job.checks_discretization and solution.stop_reason is not Stop.INTERRUPTED:
            verdict = judge_result(driver, estimator, solution)
    job.levels.close()
    return Findings(driver, verdict, fit, time.perf_counter() - driver.seconds - began)
