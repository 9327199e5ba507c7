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
from resesop.batch.tasks import CRASHED, REFUSED, UNMET, Outcome, Task
from resesop.errors import InputError
from resesop.results.files import explain_write_errors
from resesop.results.store import is_finished
from resesop.running.folder import WAYS_ON, Existing, refuse_earlier_run, sole_writer
from resesop.running.reconstruction import reconstruct
from resesop.running.runtime import Signals, StrandedError, deferred_signals

logger = logging.getLogger(__name__)

_POLL = 0.02  # seconds; a blocking wait would keep an idle rank's core busy
_TAG = 7355
_NOT_RUN = "The batch ended first. Go on with --resume."


@dataclass
class _Report:
    """What a group has done."""

    group: int
    outcomes: list[Outcome] = field(default_factory=list)
    stranded: bool = False


@dataclass(frozen=True)
class Batch:
    tasks: Sequence[Task]
    table: Path  # which `conclude` will write; the tasks' folders lie beside it
    existing: Existing
    ranks_per_case: int | None = None
    # Takes a line of news, on the first rank of the group that it concerns.
    tell: Callable[[str], object] = logger.info

    def run[T](self, comm: MPI.Comm, conclude: Callable[[list[Outcome]], T]) -> T:
        """Run the tasks, and return what `conclude` makes of them on one rank. Collective.

        If a rank fails while its group waits for it, that group is lost. The other groups finish
        the batch, the failed rank concludes it, and the job is aborted.
        """
        groups = self._group_count(comm.size)
        with deferred_signals() as signals, ExitStack() as stack:
            on_root(comm, lambda: stack.enter_context(self._claimed()))
            report = _Report(comm.rank * groups // comm.size)
            group = comm.Split(report.group)
            self._work(group, signals, report)
            reports = _exchange(comm, groups, report, speaks=group.rank == 0 or report.stranded)
            done = {outcome.name: outcome for each in reports for outcome in each.outcomes}
            outcomes = [
                done.get(task.name, Outcome(task.name, UNMET, "not_run", _NOT_RUN))
                for task in self.tasks
            ]
            if report.stranded:
                try:
                    conclude(outcomes)
                finally:
                    comm.Abort(CRASHED)
            while any(each.stranded for each in reports):
                time.sleep(1)
            garbage.collect(group)
            group.Free()
            return from_root(comm, lambda: conclude(outcomes))

    def _group_count(self, ranks: int) -> int:
        if self.ranks_per_case is None:
            return min(ranks, len(self.tasks))
        if not 1 <= self.ranks_per_case <= ranks:
            raise InputError(
                f"--ranks-per-case must be between 1 and the job's {ranks} rank(s). Change it, "
                "or start more ranks with -n."
            )
        return ranks // self.ranks_per_case

    @property
    def folder(self) -> Path:
        return self.table.parent

    @property
    def _queue(self) -> Path:
        return self.folder / ".queue"

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        with sole_writer(self.folder):
            if is_finished(self.folder):
                raise InputError(f"{self.folder} holds a single result. Choose another --out.")
            if self.existing is Existing.REFUSE:
                for task in self.tasks:
                    refuse_earlier_run(self.folder / task.name)
                if self.table.exists():
                    raise InputError(f"{self.table} is there already. {WAYS_ON}")
            shutil.rmtree(self._queue, ignore_errors=True)
            with explain_write_errors(self.folder):
                self._queue.mkdir()
                for number in range(len(self.tasks)):
                    (self._queue / str(number)).touch()
            try:
                yield
            finally:
                shutil.rmtree(self._queue, ignore_errors=True)

    def _take(self, numbers: Iterator[int]) -> int | None:
        """Take a ticket by deleting it: one group succeeds, and none waits for a busy rank."""
        for number in numbers:
            try:
                (self._queue / str(number)).unlink()
            except OSError:
                continue
            return number
        return None

    def _work(self, group: MPI.Comm, signals: Signals, report: _Report) -> None:
        numbers = iter(range(len(self.tasks)))
        while not group.allreduce(bool(signals.received), MPI.LOR):
            number = from_root(group, lambda: self._take(numbers))
            if number is None:
                return
            report.outcomes.append(self._attempt(self.tasks[number], group, report))
            if report.stranded:
                return
        # A signal may have reached this group alone, and it ends the whole batch.
        shutil.rmtree(self._queue, ignore_errors=True)

    def _attempt(self, task: Task, group: MPI.Comm, report: _Report) -> Outcome:
        try:
            with together(group):
                case = task.load()
            summary, _ = reconstruct(case, task.name, self.folder / task.name, self.existing, group)
        except InputError as error:
            outcome, news = Outcome(task.name, REFUSED, "bad_input", str(error)), [str(error)]
        except Exception as error:
            report.stranded = isinstance(error, StrandedError)
            outcome = Outcome(task.name, CRASHED, "crashed", f"{type(error).__name__}: {error}")
            news = [traceback.format_exc().rstrip()]
        else:
            outcome = Outcome.of(task.name, summary)
            news = [f"warning: {text}" for text in summary["warnings"]]
            news.append(f"{outcome.reason} after {summary['iterations']} iterations")
        if group.rank == 0 or report.stranded:
            for line in news:
                self.tell(f"{task.name}: {line}")
        return outcome


def _exchange(comm: MPI.Comm, groups: int, report: _Report, *, speaks: bool) -> list[_Report]:
    """Return every group's report. No collective call would do: a lost group cannot join one."""
    sent = [comm.isend(report, rank, _TAG) for rank in range(comm.size)] if speaks else []
    reports: dict[int, _Report] = {}
    while len(reports) < groups:
        if message := comm.improbe(tag=_TAG):
            received = message.recv()
            reports[received.group] = received
        else:
            time.sleep(_POLL)
    if not any(each.stranded for each in reports.values()):
        MPI.Request.waitall(sent)
    return list(reports.values())
