"""Check that a stored run belongs to this problem, where equal sections do not prove it.

A case's fingerprint does not cover what its functions and files refer to, nor the order of its
tables. The "indirect fingerprint" does. Where that cannot decide, or an older result has none, the
stored field must give the stored predictions again.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.geometry.mesh_data import Floats
from resesop.case.fingerprint import (
    FUNCTIONS,
    INCLUDED_FILES,
    NAMED_METHOD,
    TABLE_ORDER,
    WEAK_FORM,
    changed_parts,
)
from resesop.data.measurements import Columns, Evaluation
from resesop.errors import InputError, option
from resesop.results import store
from resesop.results.result import Result
from resesop.running.folder import INDIRECT, another_problem
from resesop.running.job import Job
from resesop.running.outcome import owned_values, whole_values

# Predictions may be off by this share of the stored misfit, as from iterative solvers.
MISFIT_TOLERANCE = 1e-2
# Readings and coordinates may be off by this share of their size, as from rounding.
ROUNDING_TOLERANCE = 1e-7
# The start may be off by this share, since its level may have been fitted.
START_TOLERANCE = 1e-2

_CAUSES = {
    WEAK_FORM: "the weak form changed, or a value or file that its function reads",
    INCLUDED_FILES: "a file changed that a mesh or field file includes",
    FUNCTIONS: "a function in the case gives other values",
    NAMED_METHOD: "solver.method changed",
}


def needs_solve(stored: Mapping[str, Any], indirect: dict[str, str]) -> bool:
    """Return whether this summary leaves open if its result is of the same problem."""
    if INDIRECT not in stored:
        return not indirect.keys().isdisjoint(_CAUSES)
    # The order matters only where groups overlap.
    return stored[INDIRECT].get(TABLE_ORDER) != indirect.get(TABLE_ORDER)


def require_same_fingerprint(
    stored: Mapping[str, Any], indirect: dict[str, str], folder: Path
) -> None:
    """Compare with the indirect fingerprint of a summary or a manifest, if that has one."""
    for part in changed_parts(stored.get(INDIRECT, indirect), indirect):
        if part in _CAUSES:
            raise another_problem(folder, _CAUSES[part])


def require_same_readings(job: Job, folder: Path) -> tuple[Result | None, Evaluation]:
    """Solve at the stored fields, and compare data and predictions with the stored. Collective.

    Return the stored result on rank 0, and its point.
    """
    stored = on_root(job.comm, lambda: store.load(folder))
    if not from_root(job.comm, lambda: stored is not None and _has_same_mesh(stored, job)):
        raise another_problem(
            folder, "its mesh differs, as a generated one may on another processor"
        )
    parameters = job.model.parameters
    starts = {
        each.name: whole_values(each, each.values_of(each.start)) for each in parameters.unknowns
    }
    if not from_root(job.comm, lambda: stored is not None and _has_same_start(stored, starts)):
        raise another_problem(folder, "its start differs")
    x = parameters.join(
        each.parameters_of(owned_values(each, stored.fields[each.name].values if stored else None))
        for each in parameters.unknowns
    )
    try:
        # Newton's method may need the state at the start as its guess.
        job.model.linearize(job.problem.start)
        residual = job.model.linearize(x).value - job.problem.data
    except ArithmeticError as error:
        raise InputError(
            f"{folder} may belong to another problem: the model cannot be solved for its result "
            f"({error}). Pass {option('overwrite')} instead, or choose another {option('out')}."
        ) from error
    at = Evaluation(job.operator, x, residual)
    now = job.measurements.readings(at)
    keys = ["value", "prediction"]
    is_older = from_root(job.comm, lambda: stored is not None and "chi2" not in stored.summary)
    if is_older and (job.model.equation.integrates_loads or job.model.observations.fitted):
        keys.remove("prediction")  # That release sampled the loads, and fitted no rigid motion.
    if not from_root(job.comm, lambda: stored is not None and _agree(stored.readings, now, keys)):
        raise another_problem(folder, "its field no longer gives the stored predictions and data")
    return stored, at


def allowed_change(misfit: float, size: float) -> float:
    """Return how far readings of this size and misfit may move when they are computed again."""
    return MISFIT_TOLERANCE * misfit + ROUNDING_TOLERANCE * size


def _has_same_mesh(stored: Result, job: Job) -> bool:
    before, now = stored.mesh, job.domain.whole
    if not np.array_equal(before.cells, now.cells) or before.points.shape != now.points.shape:
        return False
    return bool(np.abs(before.points - now.points).max() <= ROUNDING_TOLERANCE * job.domain.extent)


def _has_same_start(stored: Result, starts: dict[str, Floats]) -> bool:
    pairs = ((stored.fields[name].initial, start) for name, start in starts.items())
    return all(_norm(now - before) <= START_TOLERANCE * _norm(before) for before, now in pairs)


def _agree(before: Columns, now: Columns, keys: list[str]) -> bool:
    if len(before["value"]) != len(now["value"]):
        return False
    allowed = allowed_change(_norm(before["value"] - before["prediction"]), _norm(before["value"]))
    return all(_norm(before[key] - now[key]) <= allowed for key in keys)


def _norm(values: Floats) -> float:
    return float(np.linalg.norm(values))
