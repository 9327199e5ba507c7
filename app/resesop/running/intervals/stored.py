"""Intervals for a finished result, without another reconstruction."""

from dataclasses import replace
from pathlib import Path

from pde_models.linear.solver import Costs
from resesop.case.families import resolved
from resesop.results.result import Result
from resesop.running.checks.defect import DefectEstimator
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.intervals.outcome import add_intervals
from resesop.running.job import Job
from resesop.running.runtime import Signals
from resesop.running.same_problem import require_same_readings
from resesop.solver.stop_reasons import Stop


def intervals_for_stored(job: Job, folder: Path, signals: Signals) -> Result | None:
    """Return on rank 0 the folder's result, with the job's intervals. Collective."""
    result, at = require_same_readings(job, folder)
    summary = job.comm.bcast(result and result.summary)
    # With the run's costs, the check of the discretization chooses the same levels as in the run.
    job.count_costs_from(Costs(summary["pde_solves"], summary["operator_setups"]))
    defect = job.model.observations.zeros()
    if job.checks_discretization:
        defect = DefectEstimator(job).at(at).vector
        job.levels.close()
    is_fit = summary["stop_reason"] == Stop.LEAST_SQUARES and job.case.seeks_constants
    if result:
        result = replace(
            result, case=result.case | {"uncertainty": resolved(job.case)["uncertainty"]}
        )
    return add_intervals(job, result, at, defect, LinearFit(job, at) if is_fit else None, signals)
