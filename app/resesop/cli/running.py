"""The commands that run reconstructions: `run`, `study` and `demo`."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from resesop.cli.examples import CASES, DEFAULT_EXAMPLE
from resesop.cli.summaries import print_rates, print_summary, print_table
from resesop.cli.terminal import console_logging
from resesop.errors import InputError
from resesop.launch import collector_paused, has_idle_core, start_ranks
from resesop.results.worker import worker_started

if TYPE_CHECKING:
    from mpi4py import MPI

    from resesop.batch.tasks import Outcome, Task
    from resesop.running.folder import Existing


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """Options shared by `run`, `study` and `demo`.

    Parameters
    ----------
    changes
        Change a key of the case, as section.key=VALUE. May be repeated.
    resume
        Continue from the checkpoints, and skip finished runs.
    overwrite
        Replace earlier results.
    ranks
        Start this many MPI ranks.
    """

    changes: Annotated[list[str] | None, Parameter(name="--set", json_list=False)] = None
    resume: bool = False
    overwrite: bool = False
    ranks: Annotated[int | None, Parameter(name=("--ranks", "-n"))] = None


_DEFAULTS = Options()


def run(
    cases: list[Path],
    /,
    *,
    out: Path,
    data: Annotated[list[Path] | None, Parameter(consume_multiple=True, json_list=False)] = None,
    ranks_per_case: int | None = None,
    options: Options = _DEFAULTS,
) -> int:
    """Reconstruct one case, or a batch of them.

    Parameters
    ----------
    cases
        Case files.
    out
        The result folder. In a batch, each case gets a folder inside it.
    data
        Data files. The case is run once for each, with that file as its data.file.
    ranks_per_case
        Ranks that work on one case of a batch. By default the fewest that leave no rank idle.
    """
    with _mpi_started(options) as (comm, existing):
        from resesop.batch.groups import Batch
        from resesop.batch.overview import PAGE_FILE, TABLE_FILE, write_overview
        from resesop.batch.tasks import tasks_for, worst_status
        from resesop.case.loading import parse_changes

        if data == []:
            raise InputError("--data needs at least one file.")
        tasks = tasks_for(cases, data or [], parse_changes(options.changes or []))
        if len(tasks) == 1:
            return _run_one(tasks[0], out, existing, comm)

        table = out / TABLE_FILE

        def finalize(outcomes: "list[Outcome]") -> int:
            print_table([outcome.row() for outcome in outcomes])
            write_overview(outcomes, out)
            _print_line(f"The table is {table}, and the overview {out / PAGE_FILE}.")
            return worst_status(outcome.status for outcome in outcomes)

        with console_logging(False):
            return Batch(tasks, table, existing, ranks_per_case, _print_line).run(comm, finalize)


def study(
    file: Path, /, *, out: Path, ranks_per_case: int | None = None, options: Options = _DEFAULTS
) -> int:
    """Run a case for several values of its keys, and write a table, plots and fitted rates.

    Parameters
    ----------
    file
        A study file.
    out
        The folder for the table, the report and the runs.
    ranks_per_case
        Ranks that work on one run. By default the fewest that leave no rank idle.
    """
    with _mpi_started(options) as (comm, existing), console_logging(False):
        from pde_models.fem.collective import together
        from resesop.batch.groups import Batch
        from resesop.batch.tasks import worst_status
        from resesop.case.loading import parse_changes
        from resesop.studies.design import read_design
        from resesop.studies.sweep import TABLE_FILE, write_study

        with together(comm):
            design = read_design(file, parse_changes(options.changes or []))

        def finalize(outcomes: "list[Outcome]") -> int:
            result = write_study(design, outcomes, out)
            print_table(result.rows)
            print_rates(result.rates)
            _print_line(f"The table is {out / TABLE_FILE}, and the report {out / 'report.html'}.")
            return worst_status(outcome.status for outcome in outcomes)

        batch = Batch(design.tasks, out / TABLE_FILE, existing, ranks_per_case, _print_line)
        return batch.run(comm, finalize)


@CASES.in_help
def demo(
    name: str = DEFAULT_EXAMPLE,
    /,
    *,
    out: Path | None = None,
    lists: Annotated[bool, Parameter(name="--list")] = False,
    options: Options = _DEFAULTS,
) -> int:
    """Run an example.

    The examples are:

    {examples}

    Parameters
    ----------
    name
        The name of the example.
    out
        The result folder. By default a new one in ./results.
    lists
        List the examples, and run nothing.
    """
    if lists:
        CASES.show()
        return 0
    case = CASES.file_of(name)
    with _mpi_started(options) as (comm, _):
        if out is None:
            reuse = options.resume or options.overwrite
            folders = (Path("results", f"{name}-{n}" if n > 1 else name) for n in count(1))
            out = comm.bcast(next(each for each in folders if reuse or not each.exists()))
        return run([case], out=out, options=replace(options, ranks=None))


@contextmanager
def _mpi_started(options: Options) -> "Iterator[tuple[MPI.Comm, Existing]]":
    """Start MPI and defer signals. Yield the communicator and how to treat earlier results."""
    start_ranks(options.ranks)
    from mpi4py import MPI

    draws_apart = MPI.COMM_WORLD.size == 1 and has_idle_core()
    with worker_started() if draws_apart else nullcontext():
        with collector_paused():
            from resesop.running.folder import Existing
            from resesop.running.runtime import deferred_signals

            import_module("resesop.batch.groups")  # and with it all that a run needs
            gc.freeze()  # Modules stay to the end, so no collection need search them.

        # No signal is re-raised: an interrupted run exits like any that missed its stopping rule.
        with deferred_signals(deliver=False):
            yield MPI.COMM_WORLD, Existing.chosen(options.resume, options.overwrite)


def _run_one(task: "Task", out: Path, existing: "Existing", comm: "MPI.Comm") -> int:
    from pde_models.fem.collective import together
    from resesop.batch.tasks import Outcome
    from resesop.running.reconstruction import reconstruct

    with console_logging(comm.rank == 0):
        with together(comm):
            case = task.load()
        summary, _ = reconstruct(case, task.name, out, existing, comm)
    if comm.rank == 0:
        print_summary(summary, out)
    return Outcome.from_summary(task.name, summary).status


def _print_line(line: str) -> None:
    # A single write, so that the lines of several groups do not mix.
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()
