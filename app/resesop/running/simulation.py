"""Solve a case's forward problem, and write its states and its readings."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import from_root, on_root, together
from pde_models.forward.operator import ForwardOperator
from pde_models.linear.solver import TIGHT
from resesop.case.families import resolved
from resesop.case.loading import Source, name_of
from resesop.case.objects import plain
from resesop.case.schema import Case
from resesop.case.simulation import load_for_simulation
from resesop.data.measurements import Columns, Evaluation, Measurements
from resesop.data.simulation import explain_failure_at, true_parameters, true_values
from resesop.families import FAMILIES
from resesop.results.folder import lock_folder
from resesop.results.result import Result
from resesop.results.simulation import (
    SIMULATION_FILES,
    Simulation,
    refuse_folder,
    write_simulation,
)
from resesop.running.defaults import with_refinements
from resesop.running.folder import refuse_inputs
from resesop.running.notebook import notebook_progress
from resesop.running.outcome import recovered_field
from resesop.running.runtime import abort_on_lone_failure, cleaning_up, managed
from resesop.running.states import gather_states

logger = logging.getLogger(__name__)

# A simulation keeps the states of a transient problem at this many times, at most.
MOST_TIMES = 101


def simulate(
    case: Source,
    out: str | Path | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Simulation:
    """Solve the forward problem at synthetic.truth, or else at unknown.initial. Collective.

    Args:
        case: The path of a case file, or a dictionary with the same keys. It needs no data.
        out: The folder for the states, their picture and the readings. Without it, nothing is
            written.
        changes: Values by dotted key, as for `run`.
        overwrite: Replace an earlier simulation in `out`.
        comm: The ranks that solve the case.

    Returns:
        The states and the readings, on every rank.

    Raises:
        InputError: The case or one of its files is not valid, the equation cannot be solved, or
            `out` holds files that would be replaced.
    """
    source, changes = plain(case), plain(changes)  # This gathers a DOLFINx mesh.
    with together(comm):
        loaded, has_data = load_for_simulation(source, changes)
    name = "case" if isinstance(case, Mapping) else name_of(Path(case))
    with (
        abort_on_lone_failure(comm),
        notebook_progress(),
        cleaning_up() as stack,
        managed(comm) as warnings,
    ):
        if out is not None:
            on_root(comm, lambda: _reserve(Path(out), loaded, overwrite, stack))
        loaded = with_refinements(loaded, 0)
        logger.info("Building the mesh, the model and the data.", extra={"progress": None})
        family = FAMILIES[loaded.model.type]
        measurements = (family.build_unchecked or family.build)(loaded, comm)
        stack.callback(measurements.model.close)
        facts = {"name": name, "has_data": has_data}
        simulation = _solve(loaded, measurements, facts, warnings)
        if out is not None:
            logger.info("Writing files and figures", extra={"progress": None})
            on_root(comm, lambda: write_simulation(simulation, Path(out)))
    return simulation


def _reserve(folder: Path, case: Case, overwrite: bool, stack: ExitStack) -> None:
    stack.enter_context(lock_folder(folder))
    refuse_inputs(folder, case, SIMULATION_FILES)
    refuse_folder(folder, overwrite)


def _solve(
    case: Case, measurements: Measurements, facts: dict[str, Any], warnings: list[str]
) -> Simulation:
    model, parameters = measurements.model, measurements.model.parameters
    comm, operator = parameters.comm, ForwardOperator(model, TIGHT)
    key = "synthetic.truth" if case.synthetic and facts["has_data"] else "unknown.initial"
    x = parameters.start()
    if case.synthetic:
        x = true_parameters(parameters, true_values(case, parameters))
    logger.info("Solving at %s.", key, extra={"progress": None})
    with explain_failure_at(key):
        solution = operator.linearize(x)
    residual = solution.value - measurements.data
    columns = comm.bcast(measurements.readings(Evaluation(operator, x, residual)))
    fields = {
        unknown.name: recovered_field(unknown, part, None, None, model.equation.times)
        for unknown, part in zip(parameters.unknowns, parameters.split(x), strict=True)
    }
    summary = facts | {"solved_at": key, "observed": measurements.observed}
    domain, settings = model.equation.domain, resolved(case)
    states = gather_states(measurements, solution.states, MOST_TIMES)
    solved = from_root(
        comm, lambda: Result(summary, [], settings, domain.whole, fields, columns, **states)
    )
    readings = measurements.data_file(_simulated(case, measurements, columns, residual))
    return Simulation(readings, comm.bcast(warnings), solved)


def _simulated(
    case: Case, measurements: Measurements, columns: Columns, residual: PETSc.Vec
) -> Columns:
    """Return the columns in which `value` is simulated, and `sigma` is what a data file needs."""
    if case.data:
        simulated = columns | {"value": columns["prediction"]}
        if (case.data.sigma or case.data.relative_sigma) and "sigma" not in case.data.columns:
            simulated.pop("sigma", None)  # The case states it.
        return simulated
    if not (case.synthetic and case.synthetic.noise) or "sigma" in columns:
        return columns
    assert measurements.model_error is not None
    noise, count = residual + measurements.model_error, len(columns["value"])
    return columns | {"sigma": np.full(count, noise.norm() / np.sqrt(count))}
