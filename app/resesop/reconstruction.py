"""Run one case, from its file to its result folder."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pde_models.collective import from_root, on_root, together
from resesop import folder as folders
from resesop.case.fingerprint import fingerprint
from resesop.case.loading import Source, load_case
from resesop.case.schema import Case
from resesop.checkpoint import Checkpoint
from resesop.errors import InputError
from resesop.problem.job import Job
from resesop.problem.outcome import gather_result
from resesop.results import store
from resesop.results.result import Result
from resesop.runtime import deferred_signals, managed
from resesop.solver.iteration import Iteration
from resesop.solver.stopping import Row
from resesop.solver.verdicts import Stop

logger = logging.getLogger(__name__)

# Unless the case sets an interval: seconds between checkpoints, and their largest share of a run.
INTERVAL, LARGEST_SHARE = 10.0, 0.02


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
    """
    with together(comm):
        loaded = load_case(case, changes)
    name = "case" if isinstance(case, Mapping) else case_name(Path(case))
    folder = None if out is None else Path(out)
    _, result = reconstruct(loaded, name, folder, comm, resume=resume, overwrite=overwrite)
    shared: Result = from_root(comm, lambda: result or store.load(folder or ""))
    return shared


def case_name(path: Path) -> str:
    return path.absolute().parent.name if path.stem == "case" else path.stem


def reconstruct(
    case: Case, name: str, folder: Path | None, comm: MPI.Comm, *, resume: bool, overwrite: bool
) -> tuple[dict[str, Any], Result | None]:
    """Return the summary, and on rank 0 the result unless it was there already. Collective."""
    began = time.perf_counter()
    with managed(comm) as warnings, ExitStack() as stack:
        digest = from_root(comm, lambda: fingerprint(case))
        plan = folders.Plan.START
        if folder:
            on_root(comm, lambda: stack.enter_context(folders.sole_writer(folder)))
            limit = case.solver.max_iterations
            plan = from_root(
                comm,
                lambda: folders.plan(folder, digest, limit, resume=resume, overwrite=overwrite),
            )
            if plan is folders.Plan.SKIP:
                logger.info("%s is finished already.", folder)
                return from_root(comm, lambda: store.load_summary(folder)), None
        job = Job(case, comm)
        stack.callback(job.model.close)
        driver = _Driver(job, Checkpoint(folder) if folder else None, digest)
        setup = time.perf_counter() - began
        signals = stack.enter_context(deferred_signals())
        if plan is folders.Plan.RESUME:
            driver.resume()
        driver.iterate(signals)
        seconds = {"setup": setup, "solve": driver.seconds}
        facts = {"name": name, "seconds": seconds, "warnings": warnings, "fingerprint": digest}
        result = gather_result(job, driver.iteration, facts)
        seconds["total"] = driver.earlier_seconds + time.perf_counter() - began
        if folder:
            driver.finish(result, folder)
        return from_root(comm, lambda: result.summary if result else {}), result


class _Driver:
    """Watches an iteration from outside: progress, checkpoints and signals."""

    def __init__(self, job: Job, checkpoint: Checkpoint | None, digest: dict[str, str]) -> None:
        self.job = job
        self.checkpoint = checkpoint
        self.digest = digest
        self.iteration: Iteration = job.iteration()
        self.earlier_seconds = self.seconds = 0.0
        self._interval = (
            INTERVAL if job.case.checkpoint.seconds is None else job.case.checkpoint.seconds
        )

    def resume(self) -> None:
        assert self.checkpoint is not None
        model = self.job.model
        snapshot = self.checkpoint.load(model)
        residual = self.iteration.restore(snapshot)
        first, last = self.iteration.history[0], self.iteration.history[-1]
        # This catches what no fingerprint can, such as a changed file that a model imports.
        if abs(residual - last["residual"]) > 1e-2 * last["residual"] + 1e-7 * first["residual"]:
            raise InputError(
                f"The checkpoint {self.checkpoint.folder} has a residual of {last['residual']:.4g}, "
                f"but now its iterate gives {residual:.4g}: the problem has changed. Undo the "
                "change, or start anew with --overwrite."
            )
        model.costs.solves, model.costs.setups = last["pde_solves"], last["operator_setups"]
        self.earlier_seconds = self.seconds = snapshot.numbers["seconds"]
        logger.info("Going on from iteration %d.", last["iteration"])

    def iterate(self, signals: list[int]) -> None:
        began = saved = time.perf_counter()
        for row in self.iteration:
            self._report(row)
            now = time.perf_counter()
            self.seconds = self.earlier_seconds + now - began
            # Bit 0 asks to stop and bit 1 to save; what one rank asks, all do.
            asked = self.job.comm.allreduce(
                bool(signals) + 2 * (now - saved >= self._interval), MPI.BOR
            )
            if asked & 1:
                break
            if asked:
                self._save()
                saved = time.perf_counter()
                if self.job.case.checkpoint.seconds is None:
                    self._interval = max(INTERVAL, (saved - now) / LARGEST_SHARE)
        if self._can_go_on():
            self._save()

    def finish(self, result: Result | None, folder: Path) -> None:
        def save() -> None:
            assert result is not None and self.checkpoint is not None
            store.save(result, folder)
            if not self._can_go_on():
                self.checkpoint.remove()

        on_root(self.job.comm, save)

    def _can_go_on(self) -> bool:
        return self.iteration.reason in (Stop.INTERRUPTED, Stop.MAX_ITERATIONS)

    def _save(self) -> None:
        if self.checkpoint is None:
            return
        snapshot = self.iteration.snapshot()
        snapshot.numbers["seconds"] = self.seconds
        try:
            self.checkpoint.save(self.job.model, snapshot, self.digest)
        except InputError as error:
            logger.warning("No checkpoint was written; an earlier one still holds. %s", error)

    def _report(self, row: Row) -> None:
        text = f"iteration {row['iteration']:4d}  residual {row['residual']:.4e}"
        if "relative_error" in row:
            text += f"  error {row['relative_error']:.4f}"
        share, referee = None, self.iteration.referee
        first = self.iteration.history[0]["residual"]
        if referee.rule == "discrepancy" and first > referee.goal:
            text += f"  goal {referee.goal:.4e}"
            share = math.log(first / max(row["residual"], referee.goal)) / math.log(
                first / referee.goal
            )
        logger.info(text, extra={"progress": share})
