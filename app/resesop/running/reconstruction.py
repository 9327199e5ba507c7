"""Run one case, from its file to its result folder."""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pde_models.fem.collective import from_root, on_root, together
from pde_models.forward.digest import form_digest
from resesop.case.fingerprint import FUNCTIONS, WEAK_FORM, fingerprint, indirect_fingerprint
from resesop.case.loading import Source, load_case, name_of
from resesop.case.objects import plain
from resesop.case.schema import Case
from resesop.data.measurements import Evaluation
from resesop.problem.functions import digest_of_values
from resesop.results import store
from resesop.results.folder import lock_folder
from resesop.results.result import Result
from resesop.running.checkpoint import Checkpoint
from resesop.running.checks.findings import iterate_and_check
from resesop.running.driver import Driver
from resesop.running.folder import INDIRECT, Existing, Plan, plan
from resesop.running.intervals.outcome import add_intervals, lacks_intervals
from resesop.running.intervals.stored import intervals_for_stored
from resesop.running.job import Jobs
from resesop.running.notebook import notebook_progress
from resesop.running.outcome import gather_result
from resesop.running.runtime import (
    abort_on_lone_failure,
    cleaning_up,
    deferred_signals,
    managed,
    wait_for_ranks,
)
from resesop.running.same_problem import (
    needs_solve,
    require_same_fingerprint,
    require_same_readings,
)

logger = logging.getLogger(__name__)

# The key under which a summary and a manifest say how often the mesh was refined.
REFINEMENTS = "refinements"
# That under which they say that outliers were sought, though the case left it open.
SCREENED = "screened"


def run(
    case: Source,
    out: str | Path | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Reconstruct a case. Collective.

    SIGINT and SIGTERM take their usual effect once a checkpoint is written.

    Args:
        case: The path of a case file, or a dictionary with the same keys.
        out: The folder for the result and the checkpoints. Without it, nothing is written.
        changes: Values by dotted key, as `--set` takes them. None takes a key out.
        resume: Go on from a checkpoint in `out`, or return the result there if it is finished.
            That result gains the intervals that the case asks for.
        overwrite: Replace what `out` holds.
        comm: The ranks that run the case.

    Returns:
        The result, on every rank. `summary["converged"]` tells whether the stopping rule was met.

    Raises:
        InputError: The case or one of its files is not valid, `out` holds an earlier run and
            neither `resume` nor `overwrite` is set, or that run belongs to another problem.
    """
    existing = Existing.chosen(resume, overwrite)
    source, changes = plain(case), plain(changes)  # This gathers a DOLFINx mesh.
    with together(comm):
        loaded = load_case(source, changes)
    name = "case" if isinstance(case, Mapping) else name_of(Path(case))
    folder = None if out is None else Path(out)
    with abort_on_lone_failure(comm), notebook_progress():
        _, result = reconstruct(loaded, name, folder, existing, comm)
    return from_root(comm, lambda: result or store.load(folder or ""))


def reconstruct(
    case: Case, name: str, folder: Path | None, existing: Existing, comm: MPI.Comm
) -> tuple[dict[str, Any], Result | None]:
    """Return the summary, and on rank 0 the result unless it was there already. Collective."""
    began = time.perf_counter()
    with deferred_signals() as signals, cleaning_up() as stack, managed(comm) as warnings:
        direct = from_root(comm, lambda: fingerprint(case))
        action, stored = Plan.START, dict[str, Any]()
        if folder:
            on_root(comm, lambda: stack.enter_context(lock_folder(folder)))
            action, stored = from_root(comm, lambda: plan(folder, existing, direct, case))
        refinements = stored.get(REFINEMENTS, case.mesh.refinements)
        jobs = Jobs(case, comm, refinements, stored.get(SCREENED, False))
        stack.callback(jobs.close)
        indirect = from_root(comm, lambda: indirect_fingerprint(case))

        def identity() -> dict[str, Any]:
            form = {}
            if case.has_user_code:
                form[WEAK_FORM] = form_digest(jobs.current.model.equation)
            if functions := [each for each in case.objects if each.is_function]:
                equation = jobs.current.model.equation
                digest = partial(digest_of_values, functions, equation.times)
                form[FUNCTIONS] = equation.domain.on_whole_mesh(digest)
            changes = {REFINEMENTS: jobs.refinements, SCREENED: jobs.screened}
            return {"fingerprint": direct, INDIRECT: indirect | form} | changes

        def anew(driver: Driver, change: Callable[[], None], why: str) -> Driver:
            logger.info(why)
            warnings.clear()  # The next job gives those that still hold.
            change()
            fingerprints.update(identity())
            return driver.with_job(jobs.current, fingerprints)

        fingerprints = identity()
        if folder and action is not Plan.START:
            require_same_fingerprint(stored, fingerprints[INDIRECT], folder)
            if action is Plan.SKIP and lacks_intervals(case, stored):
                result = intervals_for_stored(jobs.current, folder, signals)
                return _written(comm, result, partial(store.update, folder=folder))
            if action is not Plan.RESUME and needs_solve(stored, fingerprints[INDIRECT]):
                require_same_readings(jobs.current, folder)
        if action is Plan.SKIP:
            logger.info("%s is finished already.", folder)
            return stored, None

        checkpoint = Checkpoint(folder) if folder else None
        driver = Driver(jobs.current, checkpoint, fingerprints)
        seconds = {"setup": time.perf_counter() - began}
        if action is Plan.RESUME:
            driver.resume()
        elif checkpoint:
            # Only now, so that a case that is refused costs no earlier work.
            on_root(comm, checkpoint.remove)
        if jobs.current.may_screen and not driver.fits_readily(signals):
            driver = anew(driver, jobs.screen, "The readings resist a fit to their errors.")
        findings = iterate_and_check(driver, signals)
        while findings.needs_finer_mesh and case.mesh.refine == "auto":
            driver = anew(driver, jobs.refine, "The mesh is too coarse. Refining it.")
            findings = iterate_and_check(driver, signals)

        facts = {"name": name, "seconds": seconds, "warnings": warnings} | fingerprints
        result = gather_result(driver.job, driver.iteration, findings.report() | facts)
        seconds |= {"solve": driver.seconds, "checks": findings.seconds}
        if case.uncertainty:
            solution, defect = driver.iteration.solution(), findings.defect.vector
            at = Evaluation(driver.job.operator, solution.x, solution.residual)
            result = add_intervals(driver.job, result, at, defect, findings.fit, signals)
        seconds["total"] = driver.earlier_seconds + time.perf_counter() - began

        def save(result: Result) -> None:
            if folder and checkpoint:
                store.save(result, folder)
                if not driver.iteration.reason.can_resume:
                    checkpoint.remove()

        return _written(comm, result, save)


def _written(
    comm: MPI.Comm, result: Result | None, write: Callable[[Result], None]
) -> tuple[dict[str, Any], Result | None]:
    """Write rank 0's result, and return what `reconstruct` does."""
    with together(comm):
        try:
            if result:
                write(result)
        finally:
            wait_for_ranks(comm)  # Rank 0 writes with several threads.
    return comm.bcast(result and result.summary), result
