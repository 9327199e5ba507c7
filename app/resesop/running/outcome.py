"""From a finished iteration to a result."""

import logging
import platform
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.unknowns import Unknown
from resesop.case.families import resolved
from resesop.data.measurements import Columns, Evaluation
from resesop.data.outliers import with_faults_marked
from resesop.problem.sensitivity import sensitivity_maps
from resesop.results.misfits import mean_square_of_fitted, misfits_of
from resesop.results.result import RecoveredField, Result
from resesop.running.job import Job
from resesop.running.states import gather_states
from resesop.solver.iteration import Iteration
from resesop.version import __version__

logger = logging.getLogger(__name__)

# The sources of δ with which the column sigma, if there is one, is the user's.
STATED = ("sigma", "given")
# A result keeps the states of a transient problem at this many times, at most.
MOST_TIMES = 11


def gather_result(job: Job, iteration: Iteration, facts: dict[str, Any]) -> Result | None:
    """Return the result on rank 0, with `facts` added to its summary. Collective."""
    solution, model = iteration.solution(), job.model
    parameters, best = model.parameters, solution.history[solution.iteration]
    summary = {
        "method": iteration.settings.method,
        "stop_reason": str(solution.stop_reason),
        "converged": solution.converged,
        "message": solution.message,
        "iterations": len(solution.history) - 1,
        "best_iteration": solution.iteration,
        "residual": best["residual"],
        "delta": job.measurements.noise.delta,
        "delta_source": job.measurements.noise.source,
        # An allowance for the model's error raises the goal as a higher τ would.
        "tau": iteration.settings.discrepancy_factor * _raise_of_goal(job, iteration),
        "stopping_rule": iteration.rule.name,
        "relative_error": best.get("relative_error"),
        "coarse_iterations": sum(row.get("coarse_iterations") or 0 for row in solution.history),
        "pde_solves": job.costs.solves,
        "operator_setups": job.costs.setups,
        "linear_solver": model.solver_name,
        "unknowns": parameters.total,
        "readings": model.observations.total,
        "dropped_readings": job.measurements.dropped,
        "time_steps": len(model.equation.steps) if model.equation.transient else None,
        "observed": job.measurements.observed,
        "ranks": job.comm.size,
        "calibration": job.measurements.calibration,
        "versions": versions(),
    }
    logger.info("Mapping the sensitivity.", extra={"progress": None})
    kept = Evaluation(job.operator, solution.x, solution.residual)
    absent = [None] * len(parameters.unknowns)
    try:
        maps: Any = _sensitivity_maps(job, kept)
    except ArithmeticError:
        maps = absent
    parts = zip(
        parameters.unknowns, parameters.split(solution.x), job.truths or absent, maps, strict=True
    )
    fields = {part[0].name: recovered_field(*part, model.equation.times) for part in parts}
    readings = job.measurements.readings(kept)
    states = _states(job, solution.x)
    if job.comm.rank > 0:
        return None
    is_stated = job.measurements.noise.source in STATED or "misfit" in readings
    summary["chi2"] = _chi2(readings) if is_stated else None
    case, summarize = resolved(job.case), job.measurements.summarize
    result = Result(summary | facts, solution.history, case, job.domain.whole, fields, readings)
    result = replace(result, **states)
    result.summary.update(summarize(result) if summarize else {})
    return replace(result, readings=with_faults_marked(readings)) if job.case.data else result


def versions() -> dict[str, str]:
    """Return the versions of resesop and of the libraries on which a result depends."""
    return {
        "resesop": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()),
    } | {name: version(name) for name in ("mpi4py", "numpy", "scipy", "meshio")}


def whole_values(unknown: Unknown, values: Floats) -> Floats:
    """Gather owned values on rank 0, as a result holds them. Collective."""
    gathered = unknown.on_mesh(values)
    # A function of time has its first step's value from the start.
    return np.append(gathered[:1], gathered) if unknown.placement.space == "time" else gathered


def owned_values(unknown: Unknown, values: Floats | None) -> Floats:
    """Undo `whole_values`."""
    if values is not None and unknown.placement.space == "time":
        values = values[1:]
    return unknown.from_mesh(values)


def _states(job: Job, x: PETSc.Vec) -> dict[str, Any]:
    try:
        states = job.model.states_at(x, job.operator.tolerance)
    except ArithmeticError as error:
        logger.warning("The result has no states, as they could not be solved for: %s.", error)
        return {}
    return gather_states(job.measurements, states, MOST_TIMES)


def _sensitivity_maps(job: Job, at: Evaluation) -> list[Floats]:
    """A map is only displayed, so the level that has held the field serves for it too."""
    if level := job.hierarchy.current:
        return level.sensitivity_maps(at.x)
    return sensitivity_maps(job.model, at.x, at.linearization)


def _raise_of_goal(job: Job, iteration: Iteration) -> float:
    return iteration.rule.delta / job.noise if iteration.rule.delta and job.noise else 1.0


def _chi2(readings: Columns) -> float | None:
    """Return the mean squared misfit in standard deviations, of the readings that were fitted."""
    if "sigma" not in readings:
        return None
    return mean_square_of_fitted(misfits_of(readings), readings)


def recovered_field(
    unknown: Unknown, x: Floats, truth: Floats | None, sensitivity: Floats | None, times: Floats
) -> RecoveredField:
    """Return on rank 0 an unknown's field for its part of x. Collective."""
    whole = partial(whole_values, unknown)
    sought = whole(unknown.prolong(np.ones(unknown.size))) > 1 - 1e-9
    return RecoveredField(
        name=unknown.name,
        location="node" if unknown.placement.on_nodes else "cell",
        logarithmic=unknown.logarithmic,
        values=whole(unknown.values_of(x)),
        initial=whole(unknown.values_of(unknown.start)),
        truth=None if truth is None else whole(truth),
        sensitivity=None if sensitivity is None else whole(unknown.prolong(sensitivity)),
        support=None if sought.all() else np.flatnonzero(sought),
        on_boundary=unknown.placement.boundary is not None,
        times=times if unknown.placement.space == "time" else None,
    )
