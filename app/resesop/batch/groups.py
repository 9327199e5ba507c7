"""Split the ranks into groups, each of which takes the next task whenever it is free."""

import logging
import shutil
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

from pde_models.fem import garbage
from pde_models.fem.collective import from_root, on_root, together
from resesop.batch.tasks import EXIT_BAD_INPUT, EXIT_CRASHED, EXIT_NOT_CONVERGED, Outcome, Task
from resesop.errors import InputError, option
from resesop.results.files import explain_write_errors
from resesop.results.folder import lock_folder
from resesop.results.store import is_finished
from resesop.running.folder import Existing, earlier_run, refuse_earlier_run
from resesop.running.reconstruction import reconstruct
from resesop.running.runtime import LoneFailureError, Signals, deferred_signals

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.02  # a blocking wait would keep an idle rank's core busy
_REPORT_TAG = 7355  # MPI tag of the groups' reports; the value is arbitrary


@dataclass
class _GroupReport:
    """The outcomes of the tasks that one group has run."""

    group: int
    outcomes: list[Outcome] = field(default_factory=list)
    failed_alone: bool = False  # a rank failed while the rest of its group waits for it


@dataclass(frozen=True)
class Batch:
    """Tasks that groups of ranks take from a shared queue, which is a folder of empty files."""

    tasks: Sequence[Task]
    table: Path  # written by `finalize`; the tasks' result folders are in the same folder
    existing: Existing
    ranks_per_case: int | None = None
    # Called with each progress message, on the first rank of the group that ran the task.
    log: Callable[[str], object] = logger.info

    def run[T](self, comm: MPI.Comm, finalize: Callable[[list[Outcome]], T]) -> T:
        """Run the tasks, call `finalize` on one rank, and return its value on all. Collective.

        If a rank fails while its group waits for it, that group cannot continue. The other groups
        run the remaining tasks, then the failed rank calls `finalize` and aborts the job.
        """
        groups = self._group_count(comm.size)
        with deferred_signals() as signals, ExitStack() as stack:
            on_root(comm, lambda: stack.enter_context(self._locked_with_queue()))
            report = _GroupReport(comm.rank * groups // comm.size)
            group = comm.Split(report.group)
            self._run_tasks(group, signals, report)
            reports = _exchange_reports(
                comm, groups, report, send=group.rank == 0 or report.failed_alone
            )
            done = {outcome.name: outcome for each in reports for outcome in each.outcomes}
            message = f"The batch ended first. Go on with {option('resume')}."
            outcomes = [
                done.get(task.name, Outcome(task.name, EXIT_NOT_CONVERGED, "not_run", message))
                for task in self.tasks
            ]
            if report.failed_alone:
                try:
                    finalize(outcomes)
                finally:
                    comm.Abort(EXIT_CRASHED)
            # The failed rank will abort the job; the collective calls below would never return.
            while any(each.failed_alone for each in reports):
                time.sleep(1)
            garbage.collect(group)
            group.Free()
            return from_root(comm, lambda: finalize(outcomes))

    def _group_count(self, ranks: int) -> int:
        if self.ranks_per_case is None:
            return min(ranks, len(self.tasks))
        if not 1 <= self.ranks_per_case <= ranks:
            raise InputError(
                f"{option('ranks_per_case')} must be between 1 and the job's {ranks} rank(s). "
                "Change it, or start more ranks."
            )
        return ranks // self.ranks_per_case

    @property
    def folder(self) -> Path:
        return self.table.parent

    @property
    def _queue(self) -> Path:
        return self.folder / ".queue"

    @contextmanager
    def _locked_with_queue(self) -> Iterator[None]:
        """Lock the folder, check it for earlier results, and create a queue file for each task."""
        with lock_folder(self.folder):
            if is_finished(self.folder):
                raise InputError(
                    f"{self.folder} holds a single result. Choose another {option('out')}."
                )
            if self.existing is Existing.REFUSE:
                for task in self.tasks:
                    refuse_earlier_run(self.folder / task.name)
                if self.table.exists():
                    raise earlier_run(f"{self.table} is there already")
            shutil.rmtree(self._queue, ignore_errors=True)
            with explain_write_errors(self.folder):
                self._queue.mkdir()
                for number in range(len(self.tasks)):
                    (self._queue / str(number)).touch()
            try:
                yield
            finally:
                shutil.rmtree(self._queue, ignore_errors=True)

    def _claim_task(self, numbers: Iterator[int]) -> int | None:
        """Claim a task by deleting its queue file, and return its number, or None if none is left.

        Only one group can delete a file, and no group has to wait for a busy rank to assign work.
        """
        for number in numbers:
            try:
                (self._queue / str(number)).unlink()
            except OSError:
                continue
            return number
        return None

    def _run_tasks(self, group: MPI.Comm, signals: Signals, report: _GroupReport) -> None:
        numbers = iter(range(len(self.tasks)))
        while not group.allreduce(bool(signals.received), MPI.LOR):
            number = from_root(group, lambda: self._claim_task(numbers))
            if number is None:
                return
            report.outcomes.append(self._run_task(self.tasks[number], group, report))
            if report.failed_alone:
                return
        # The signal may have reached only this group. Removing the queue stops the others too.
        shutil.rmtree(self._queue, ignore_errors=True)

    def _run_task(self, task: Task, group: MPI.Comm, report: _GroupReport) -> Outcome:
        try:
            with together(group):
                case = task.load()
            summary, _ = reconstruct(case, task.name, self.folder / task.name, self.existing, group)
        except InputError as error:
            outcome = Outcome(task.name, EXIT_BAD_INPUT, "bad_input", str(error))
            messages = [str(error)]
        except Exception as error:
            report.failed_alone = isinstance(error, LoneFailureError)
            outcome = Outcome(
                task.name, EXIT_CRASHED, "crashed", f"{type(error).__name__}: {error}"
            )
            messages = [traceback.format_exc().rstrip()]
        else:
            outcome = Outcome.from_summary(task.name, summary)
            messages = [f"warning: {text}" for text in outcome.warnings]
            messages.append(f"{outcome.reason} after {summary['iterations']} iterations")
        if group.rank == 0 or report.failed_alone:
            for line in messages:
                self.log(f"{task.name}: {line}")
        return outcome


def _exchange_reports(
    comm: MPI.Comm, groups: int, report: _GroupReport, *, send: bool
) -> list[_GroupReport]:
    """Return every group's report. A collective call would hang if a group has failed."""
    sent = [comm.isend(report, rank, _REPORT_TAG) for rank in range(comm.size)] if send else []
    reports: dict[int, _GroupReport] = {}
    while len(reports) < groups:
        if message := comm.improbe(tag=_REPORT_TAG):
            received = message.recv()
            reports[received.group] = received
        else:
            time.sleep(_POLL_SECONDS)
    if not any(each.failed_alone for each in reports.values()):
        MPI.Request.waitall(sent)
    return list(reports.values())
