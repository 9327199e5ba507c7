"""Commands that reconstruct."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from resesop.cli.summaries import print_rates, print_summary, print_table
from resesop.cli.terminal import showing_messages
from resesop.errors import InputError
from resesop.launch import start_ranks

if TYPE_CHECKING:
    from mpi4py import MPI

    from resesop.batch.tasks import Outcome, Task
    from resesop.running.folder import Existing

EXAMPLES = Path(__file__).parents[1] / "examples"


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    """What all these commands take.

    Parameters
    ----------
    changes
        Change a key of the case, as section.key=VALUE. May be repeated.
    resume
        Go on from the checkpoints, and skip what is finished.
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
        Data files, each of which in turn takes the place of the case's data.file.
    ranks_per_case
        Ranks that work on one case of a batch. By default as few as keep all ranks busy.
    """
    with _started(options) as (comm, existing):
        from resesop.batch.groups import Batch
        from resesop.batch.tasks import gravest, tasks_for
        from resesop.case.loading import parse_changes
        from resesop.results.files import explain_write_errors, write_csv

        if data == []:
            raise InputError("--data needs at least one file.")
        tasks = tasks_for(cases, data or [], parse_changes(options.changes or []))
        if len(tasks) == 1:
            return _run_one(tasks[0], out, existing, comm)

        table = out / "batch.csv"

        def conclude(outcomes: "list[Outcome]") -> int:
            rows = [outcome.row() for outcome in outcomes]
            print_table(rows)
            with explain_write_errors(table):
                write_csv(table, rows)
            _say(f"The table is {table}, beside a folder for each case.")
            return gravest(outcome.status for outcome in outcomes)

        with showing_messages(False):
            return Batch(tasks, table, existing, ranks_per_case, _say).run(comm, conclude)


def study(
    file: Path, /, *, out: Path, ranks_per_case: int | None = None, options: Options = _DEFAULTS
) -> int:
    """Sweep keys of a case, into one table with plots and fitted rates.

    Parameters
    ----------
    file
        A study file.
    out
        The folder for the table, the report and the runs.
    ranks_per_case
        Ranks that work on one run. By default as few as keep all ranks busy.
    """
    with _started(options) as (comm, existing), showing_messages(False):
        from pde_models.fem.collective import together
        from resesop.batch.groups import Batch
        from resesop.batch.tasks import gravest
        from resesop.case.loading import parse_changes
        from resesop.studies.design import read_design
        from resesop.studies.sweep import TABLE, conclude_study

        with together(comm):
            design = read_design(file, parse_changes(options.changes or []))

        def conclude(outcomes: "list[Outcome]") -> int:
            found = conclude_study(design, outcomes, out)
            print_table(found.rows)
            print_rates(found.rates)
            _say(f"The table is {out / TABLE}, and the report {out / 'report.html'}.")
            return gravest(outcome.status for outcome in outcomes)

        return Batch(design.tasks, out / TABLE, existing, ranks_per_case, _say).run(comm, conclude)


def demo(name: str = "bump", /, *, out: Path | None = None, options: Options = _DEFAULTS) -> int:
    """Run an example.

    Parameters
    ----------
    name
        Which example.
    out
        The result folder. By default a new one in ./results.
    """
    cases = {path.parent.name: path for path in sorted(EXAMPLES.glob("*/case.toml"))}
    if name not in cases:
        raise InputError(f"There is no example '{name}'. Choose from: {', '.join(cases)}.")
    with _started(options) as (comm, _):
        if out is None:
            reuse = options.resume or options.overwrite
            folders = (Path("results", f"{name}-{n}" if n > 1 else name) for n in count(1))
            out = comm.bcast(next(each for each in folders if reuse or not each.exists()))
        return run([cases[name]], out=out, options=replace(options, ranks=None))


@contextmanager
def _started(options: Options) -> "Iterator[tuple[MPI.Comm, Existing]]":
    start_ranks(options.ranks)
    from mpi4py import MPI

    from resesop.running.folder import Existing
    from resesop.running.runtime import deferred_signals

    # An interrupted run ends like any other that has not met its rule.
    with deferred_signals(deliver=False):
        yield MPI.COMM_WORLD, Existing.chosen(options.resume, options.overwrite)


def _run_one(task: "Task", out: Path, existing: "Existing", comm: "MPI.Comm") -> int:
    from pde_models.fem.collective import together
    from resesop.batch.tasks import Outcome
    from resesop.running.reconstruction import reconstruct

    with showing_messages(comm.rank == 0):
        with together(comm):
            case = task.load()
        summary, _ = reconstruct(case, task.name, out, existing, comm)
    if comm.rank == 0:
        print_summary(summary, out)
    return Outcome.of(task.name, summary).status


def _say(line: str) -> None:
    # In one piece, so that the lines of several groups do not mix.
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()
