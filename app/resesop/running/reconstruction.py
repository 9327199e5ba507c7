"""Run one case, from its file to its result folder."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pde_models.fem.collective import from_root, on_root, together
from resesop.batch.tasks import name_of
from resesop.case.fingerprint import fingerprint
from resesop.case.loading import Source, load_case
from resesop.case.schema import Case
from resesop.results import store
from resesop.results.result import Result
from resesop.running.checkpoint import Checkpoint
from resesop.running.driver import Driver
from resesop.running.folder import Existing, Plan, plan, sole_writer
from resesop.running.job import Job
from resesop.running.outcome import gather_result
from resesop.running.runtime import StrandedError, aborting_if_stranded, deferred_signals, managed

logger = logging.getLogger(__name__)


def run(
    case: Source,
    out: str | Path | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Result:
    """Reconstruct a case, given as a file or a dictionary. Collective; all ranks get the result.

    `changes` maps dotted keys to values, as `--set` does. Without `out`, nothing is written.
    SIGINT and SIGTERM take their usual effect once a checkpoint is written.
    """
    existing = Existing.chosen(resume, overwrite)
    with together(comm):
        loaded = load_case(case, changes)
    name = "case" if isinstance(case, Mapping) else name_of(Path(case))
    folder = None if out is None else Path(out)
    with aborting_if_stranded(comm):
        _, result = reconstruct(loaded, name, folder, existing, comm)
    return from_root(comm, lambda: result or store.load(folder or ""))


def reconstruct(
    case: Case, name: str, folder: Path | None, existing: Existing, comm: MPI.Comm
) -> tuple[dict[str, Any], Result | None]:
    """Return the summary, and on rank 0 the result unless it was there already. Collective."""
    began = time.perf_counter()
    with deferred_signals() as signals, _cleaning_up() as stack, managed(comm) as warnings:
        digest = from_root(comm, lambda: fingerprint(case))
        course, checkpoint = Plan.START, Checkpoint(folder) if folder else None
        if folder:
            on_root(comm, lambda: stack.enter_context(sole_writer(folder)))
            limit = case.solver.max_iterations
            course = from_root(comm, lambda: plan(folder, existing, digest, limit))
            if course is Plan.SKIP:
                logger.info("%s is finished already.", folder)
                return from_root(comm, lambda: store.load_summary(folder)), None

        job = Job(case, comm)
        stack.callback(job.model.close)
        driver = Driver(job, checkpoint, digest)
        seconds = {"setup": time.perf_counter() - began}
        if course is Plan.RESUME:
            driver.resume()
        elif checkpoint:
            # Only now, so that a case that is refused costs no earlier work.
            on_root(comm, checkpoint.remove)
        driver.iterate(signals)

        facts = {"name": name, "seconds": seconds, "warnings": warnings, "fingerprint": digest}
        result = gather_result(job, driver.iteration, facts)
        seconds["solve"] = driver.seconds
        seconds["total"] = driver.earlier_seconds + time.perf_counter() - began
        with together(comm):
            if result and folder and checkpoint:
                store.save(result, folder)
                if not driver.can_go_on:
                    checkpoint.remove()
        return comm.bcast(result and result.summary), result


@contextmanager
def _cleaning_up() -> Iterator[ExitStack]:
    with ExitStack() as stack:
        try:
            yield stack
        except StrandedError:
            stack.pop_all()  # Closing a model is collective, and would never return.
            raise
