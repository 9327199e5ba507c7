"""Add intervals to a result, or the reason why it has none."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from resesop.case.schema import Case
from resesop.data.measurements import Evaluation
from resesop.errors import option
from resesop.results.intervals import with_intervals, without_intervals
from resesop.results.result import Result
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.intervals.constants import infer_constants
from resesop.running.intervals.inference import MOST_COMBINATIONS, Inference, infer
from resesop.running.intervals.values import site_of, whole_rows
from resesop.running.job import Job
from resesop.running.runtime import LoneFailureError, Signals, failing_together

logger = logging.getLogger(__name__)

# A prior that is chosen from fewer features than this gets a warning.
FEW_FEATURES = 10
# So does a field with fewer knots than this for each feature, unless all its values are knots,
KNOTS_PER_FEATURE = 8
# noise that must be raised by more than this factor,
UNEXPLAINED = 1.5
# and a linearization that is off by more than this multiple of the noise.
FAR_FROM_LINEAR = 3.0


class _SignalledError(Exception):
    pass


def lacks_intervals(case: Case, summary: Mapping[str, Any]) -> bool:
    """Return whether a stored summary does not yet answer the case's [uncertainty]."""
    if case.uncertainty is None:
        return False
    stored = summary.get("uncertainty") or {}
    wanted = _request(case) | {"withheld": _obstacle(case, summary)}
    return any(key not in stored or stored[key] != value for key, value in wanted.items())


def add_intervals(
    job: Job,
    result: Result | None,
    at: Evaluation,
    defect: PETSc.Vec,
    fit: LinearFit | None,
    signals: Signals,
) -> Result | None:
    """Take and return the result on rank 0. A failure costs only the intervals. Collective."""
    began, summary = time.perf_counter(), job.comm.bcast(result and result.summary)
    request = _request(job.case)
    level = request["level"]
    result, facts = result and without_intervals(result), dict[str, Any]()
    if not (reason := _obstacle(job.case, summary)):
        logger.info("Finding the intervals.", extra={"progress": None})
        try:
            with failing_together(job.comm):
                if fit:
                    inference = infer_constants(job, fit, defect, level)
                else:
                    inference = infer(
                        job, at, defect, partial(_stop_if_signalled, job.comm, signals)
                    )
                result, facts = _gathered(job, result, inference, level), _facts(job, inference)
        except LoneFailureError:
            raise
        except _SignalledError:
            reason = f"The run was interrupted. Repeat it with {option('resume')}."
        except Exception as error:  # The reconstruction has not been saved yet.
            reason = f"They could not be computed: {str(error).rstrip('.')}."
    if result is None:
        return None
    warnings = [f"There are no intervals. {reason}"] if reason else facts.pop("warnings")
    for warning in warnings:
        logger.warning("%s", warning)
    entry = request | {"withheld": reason, **facts, "warnings": warnings}
    result.summary["uncertainty"] = entry
    result.summary["warnings"] = [*result.summary.get("warnings", []), *warnings]
    result.summary.setdefault("seconds", {})["intervals"] = time.perf_counter() - began
    return result


def _request(case: Case) -> dict[str, Any]:
    assert case.uncertainty is not None
    given = case.uncertainty.model_dump(exclude={"level"}, exclude_none=True)
    return {"level": case.uncertainty.level, "given": given}


def _obstacle(case: Case, summary: Mapping[str, Any]) -> str | None:
    if summary["converged"]:
        return case.obstacle_to_intervals
    return case.obstacle_to_intervals or "The stopping rule was not met, so the result is in doubt."


def _stop_if_signalled(comm: MPI.Comm, signals: Signals) -> None:
    if comm.allreduce(bool(signals.received), MPI.LOR):
        raise _SignalledError


def _gathered(job: Job, result: Result | None, inference: Inference, level: float) -> Result | None:
    """Return on rank 0 the result with this posterior's intervals. Collective."""
    metrics = job.model.parameters.metrics
    sites = {metric.unknown.name: site_of(metric) for metric in metrics}
    moments = {
        metric.unknown.name: whole_rows(metric.unknown, rows)
        for metric, rows in zip(metrics, inference.moments, strict=True)
    }
    posterior, has_prior = inference.posterior, inference.has_prior
    return result and with_intervals(result, level, posterior, sites, moments, has_prior)


def _facts(job: Job, inference: Inference) -> dict[str, Any]:
    fields = {}
    for unknown, features in zip(job.model.parameters.unknowns, inference.features, strict=True):
        prior = inference.posterior.parts[unknown.name].prior
        fields[unknown.name] = {
            "features": features,
            "prior_deviation": prior.deviation if inference.has_prior else None,
            "prior_length": None if unknown.placement.pooled else prior.length,
        }
    return {
        "features": sum(inference.features),
        "noise": inference.noise,
        "linearization_error": inference.linearization_error,
        "fields": fields,
        "warnings": list(_warnings(job, inference)),
    }


def _warnings(job: Job, inference: Inference) -> Iterator[str]:
    assert job.case.uncertainty is not None
    for unknown, features in zip(job.model.parameters.unknowns, inference.features, strict=True):
        is_chosen = None in job.case.uncertainty.given_for(unknown.name)
        if is_chosen and features < FEW_FEATURES and not unknown.placement.pooled:
            yield (
                f"The data resolve only {features:.2g} independent features of '{unknown.name}', "
                "too few to choose its prior well, so its intervals may be too narrow. Give "
                "uncertainty.deviation and uncertainty.length from what you know of it."
            )
        knots = len(inference.posterior.parts[unknown.name].knots)
        if knots < unknown.total and knots < KNOTS_PER_FEATURE * features:
            yield (
                f"The data resolve {features:.0f} features of '{unknown.name}', which is many for "
                f"the {knots} points that carry its prior. The width of an interval may be off by "
                "tens of percent, and is more often too large."
            )
    if inference.noise_factor > UNEXPLAINED:
        cure = "Check uncertainty.deviation and uncertainty.length, or leave them out."
        yield (
            f"The prior explains the data only if the noise is {inference.noise_factor:.2g} times "
            "as large as stated or estimated. The intervals assume so, and may be wrong. "
            + (cure if _request(job.case)["given"] else "Check the noise level and the model.")
        )
    if not inference.is_complete:
        yield (
            f"The intervals use only {MOST_COMBINATIONS} combinations of the readings. The data "
            "resolve more, so the intervals are wider than they need be."
        )
    if (multiple := (inference.linearization_error or 0) / inference.noise) > FAR_FROM_LINEAR:
        sign = f"the linearization is off by {multiple:.0f} times the noise"
        yield (
            "The model is far from linear within the intervals: at the posterior's mean, "
            f"{sign if math.isfinite(multiple) else 'it cannot be solved'}. They are only a rough "
            "guide, above all those of means, and random fields will not fit the data."
        )
