"""The entries `constants` and `correlations` of a summary, in physical units. All collective."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.space import Parameters
from resesop.results.result import CONFIDENCE
from resesop.running.checks.linear_fit import LinearFit
from resesop.running.job import Job
from resesop.solver.jacobian import entries, vector_like

# The step of a difference quotient of the transform, as a share of the constant's size.
DIFFERENCE = 1e-6


def names_of(parameters: Parameters) -> list[str]:
    """Return the name of each entry of x that is a constant."""
    own = [name for unknown in parameters.unknowns for name in unknown.constant_names]
    return [name for part in parameters.comm.allgather(own) for name in part]


def without_errors(parameters: Parameters, x: PETSc.Vec) -> dict[str, Any]:
    """Return the entries for constants that are not at a least-squares minimum."""
    values = zip(names_of(parameters), _values(parameters, x).tolist(), strict=True)
    constants = {name: {"value": v, "standard_error": None, "interval": None} for name, v in values}
    return {"constants": constants, "correlations": None}


def with_errors(job: Job, fit: LinearFit, defect: PETSc.Vec) -> dict[str, Any]:
    """Return the entries at a minimum. The errors include the shift by the model's defect."""
    parameters, jacobian = job.model.parameters, fit.jacobian
    names, x = names_of(parameters), entries(fit.x)

    def values_at(x: Floats) -> Floats:
        return _values(parameters, vector_like(fit.x, x))

    covariance = fit.covariance_with(defect)
    errors, step = np.sqrt(np.diag(covariance)), DIFFERENCE * jacobian.sizes
    slopes = (values_at(x + step) - values_at(x - step)) / (2 * step)
    reach = errors * fit.quantile(CONFIDENCE)
    lower, upper = map(entries, job.problem.bounds())
    ends = [values_at(np.clip(end, lower, upper)) for end in (x - reach, x + reach)]
    known = np.flatnonzero(fit.known)
    constants = without_errors(parameters, fit.x)["constants"]
    for n in known:
        constants[names[n]]["standard_error"] = float(slopes[n] * errors[n])
        constants[names[n]]["interval"] = [float(end[n]) for end in ends]

    def correlation(i: int, j: int) -> float:
        return 1.0 if i == j else float(np.clip(covariance[i, j] / errors[i] / errors[j], -1, 1))

    varying = known[errors[known] > 0]
    correlations = {names[i]: {names[j]: correlation(i, j) for j in varying} for i in varying}
    return {"constants": constants, "correlations": correlations}


def _values(parameters: Parameters, x: PETSc.Vec) -> Floats:
    parts = zip(parameters.unknowns, parameters.split(x), strict=True)
    own = [each.means(part) for each, part in parts if each.placement.pooled]
    return np.concatenate(parameters.comm.allgather(np.concatenate([[], *own])))
