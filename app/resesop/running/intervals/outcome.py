"""Add intervals to a result, or the reason why it has none."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.metrics import Metric
from pde_models.parameters.unknowns import Unknown
from resesop.case.schema import Case
from resesop.data.measurements import Evaluation
from resesop.results.intervals import with_intervals, without_intervals
from resesop.results.result import Result, Site
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.coarse_level import CoarseLevel
from resesop.running.intervals.constants import infer_constants
from resesop.running.intervals.derivative import cheapest_derivative, places_of
from resesop.running.intervals.inference import MOST_COMBINATIONS, Inference, infer
from resesop.running.intervals.priors import bounds_of
from resesop.running.job import Job
from resesop.running.outcome import whole_values
from resesop.running.runtime import Signals
from resesop.uncertainty.posterior import Posterior

logger = logging.getLogger(__name__)

# A prior that is chosen from fewer features than this gets a warning.
FEW_FEATURES = 10
# Interpolation from a coarse level must reach a value with this share of its weights.
REACHED = 0.999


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
    result, facts = result and without_intervals(result), dict[str, Any]()
    if not (reason := _obstacle(job.case, summary)):
        logger.info("Finding the intervals.", extra={"progress": None})
        try:
            result, facts = _computed(job, result, at, defect, fit, signals)
        except _SignalledError:
            reason = "The run was interrupted. Repeat it with --resume."
        except (ArithmeticError, ModelError, np.linalg.LinAlgError) as error:
            reason = f"They could not be computed: {str(error).rstrip('.')}."
    if result is None:
        return None
    warnings = [f"There are no intervals. {reason}"] if reason else facts.pop("warnings")
    for warning in warnings:
        logger.warning("%s", warning)
    entry = _request(job.case) | {"withheld": reason, **facts, "warnings": warnings}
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


def _computed(
    job: Job,
    result: Result | None,
    at: Evaluation,
    defect: PETSc.Vec,
    fit: LinearFit | None,
    signals: Signals,
) -> tuple[Result | None, dict[str, Any]]:
    def pause() -> None:
        if job.comm.allreduce(bool(signals.received), MPI.LOR):
            raise _SignalledError

    assert job.case.uncertainty is not None
    level, coarse = job.case.uncertainty.level, None
    if fit:
        inference = infer_constants(job, fit, defect, level)
    else:
        derivative = cheapest_derivative(job, at.x)
        inference, coarse = infer(job, derivative, at, defect, pause), derivative.level
    metrics = {each.unknown.name: each for each in job.model.parameters.metrics}
    sites = {name: _site(metric) for name, metric in metrics.items()}
    moments = {
        name: _whole(metric.unknown, _moments(job, inference.posterior, number, coarse))
        for number, (name, metric) in enumerate(metrics.items())
    }
    if result is None:
        return None, {}
    result = with_intervals(result, level, inference.posterior, sites, moments, has_prior=not fit)
    return result, _facts(job, inference, result, has_prior=not fit)


def _moments(job: Job, posterior: Posterior, number: int, level: CoarseLevel | None) -> Floats:
    """Return `Posterior.at` for this rank's parameters, through the level as far as it reaches."""
    unknown = job.model.parameters.unknowns[number]
    places = places_of(unknown)
    if level is None:
        return posterior.at(unknown.name, places)
    coarse = posterior.at(unknown.name, places_of(level.model.parameters.unknowns[number]))
    prolong = level.transfers[number].prolong
    moments, missed = (
        np.array(list(map(prolong, coarse))),
        prolong(np.ones(coarse.shape[1])) < REACHED,
    )
    moments[:, missed] = posterior.at(unknown.name, places[missed])
    return moments


def _site(metric: Metric) -> Site:
    unknown = metric.unknown
    places = _whole(unknown, places_of(unknown).T).T
    volumes = whole_values(unknown, unknown.dof_volumes[: unknown.dofs.owned])
    constants = dict(zip(unknown.keys.tolist(), unknown.constant_names, strict=False))
    return Site(places, volumes, bounds_of(metric), constants)


def _whole(unknown: Unknown, rows: Floats) -> Floats:
    """Return on rank 0, for each row of parameters, the values as a result holds them."""
    return np.array([whole_values(unknown, unknown.prolong(row.copy())) for row in rows])


def _facts(job: Job, inference: Inference, result: Result, has_prior: bool) -> dict[str, Any]:
    assert job.case.uncertainty is not None
    fields, warnings = {}, []
    for unknown, features in zip(job.model.parameters.unknowns, inference.features, strict=True):
        name, is_field = unknown.name, not unknown.placement.pooled
        prior = inference.posterior.parts[name].prior
        fields[name] = {
            "features": features,
            "prior_deviation": prior.deviation if has_prior else None,
            "prior_length": prior.length if is_field else None,
        }
        if is_field and features < FEW_FEATURES and None in job.case.uncertainty.given_for(name):
            warnings.append(
                f"The data resolve only {features:.2g} independent features of '{name}', too few "
                "to choose its prior well, so its intervals may be too narrow. Give "
                "uncertainty.deviation and uncertainty.length from what you know of it."
            )
    if not inference.is_complete:
        warnings.append(
            f"The intervals use only {MOST_COMBINATIONS} combinations of the readings. The data "
            "resolve more, so the intervals are wider than they need be."
        )
    features = sum(inference.features)
    return {"features": features, "noise": inference.noise, "fields": fields, "warnings": warnings}
