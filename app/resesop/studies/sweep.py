"""Run a study as a batch, and write its table, rates and report."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pde_models.fem.collective import together
from resesop.batch.groups import Batch
from resesop.batch.overview import run_entry
from resesop.batch.tasks import Outcome
from resesop.case.loading import Source
from resesop.case.objects import plain
from resesop.results.files import atomic_path, explain_write_errors, write_csv, write_table
from resesop.results.page import render
from resesop.results.settings import settings_in_use
from resesop.running.folder import Existing
from resesop.running.notebook import notebook_progress
from resesop.running.outcome import versions
from resesop.studies.curves import curves, rates
from resesop.studies.design import Design, read_design
from resesop.studies.picture import draw

TABLE_FILE = "study.csv"
_RATE_COLUMNS = ("y", "x", "line", "rate", "standard_error", "runs")
_IN_REPORT = (
    "iterations",
    "residual",
    "delta",
    "relative_error",
    "pde_solves",
    "unknowns",
    "seconds",
)


@dataclass(frozen=True)
class Study:
    """The tables of a finished study.

    Attributes:
        rows: The rows of study.csv, one for each run: its swept values, `name`, `status` (its exit
            status), `stop_reason`, `message`, and numbers such as `iterations` and
            `relative_error`, which are None where unknown. A run's result is in the subfolder
            `name` of the study's folder.
        rates: The rows of rates.csv, one for each fitted power law y ~ x^rate, with the keys `y`,
            `x`, `line` (the settings that the fitted runs share), `rate`, `standard_error` and
            `runs` (their number).
    """

    rows: list[dict[str, Any]]
    rates: list[dict[str, Any]]


def study(
    source: Source,
    out: str | Path,
    *,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    ranks_per_case: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Study:
    """Run a case for every combination of the swept values. Collective.

    A run that fails raises nothing: see `status` in its row.

    Args:
        source: The path of a study file, or a dictionary with the same keys.
        out: The folder for the tables, the plots, the report and each run's result folder.
        changes: Values by dotted key, such as `{"mesh.cells": 32}`, for the case of every run.
            A swept key cannot be changed.
        resume: Skip finished runs, and continue the others from their checkpoints.
        overwrite: Replace earlier results in `out`.
        ranks_per_case: The ranks that work on one run. By default the fewest that leave no rank
            idle.
        comm: The communicator whose ranks share the runs.

    Returns:
        The table of runs and the fitted rates, on every rank.

    Raises:
        InputError: If the study or the settings of one of its runs are invalid, `out` cannot be
            written, or it holds earlier results and neither `resume` nor `overwrite` is set.
    """
    existing, folder = Existing.chosen(resume, overwrite), Path(out)
    source, changes = plain(source), plain(changes)  # This gathers a DOLFINx mesh.
    with together(comm):
        design = read_design(source, changes or {})
    batch = Batch(design.tasks, folder / TABLE_FILE, existing, ranks_per_case)
    with notebook_progress():
        return batch.run(comm, lambda outcomes: write_study(design, outcomes, folder))


def write_study(design: Design, outcomes: list[Outcome], folder: Path) -> Study:
    """Fit the rates, and write study.csv, rates.csv, study.png and report.html."""
    rows = [setting | each.row() for setting, each in zip(design.settings, outcomes, strict=True)]
    x = design.x
    by_column = {
        y: curves(rows, x, y, design.line_keys)
        for y in design.y
        if any(row[x] is not None and row[y] is not None for row in rows)
    }
    result = Study(rows, rates(by_column, x))
    with explain_write_errors(folder):
        write_csv(folder / TABLE_FILE, rows)
        write_table(folder / "rates.csv", _RATE_COLUMNS, (fit.values() for fit in result.rates))
        x_values = [row[x] for row in rows if row[x] is not None]
        picture = draw(by_column, x, x_values) if by_column else None
        page = render(
            "study.html",
            design=design,
            study=result,
            runs=[
                run_entry(each, folder, setting, {key: each.metrics.get(key) for key in _IN_REPORT})
                for setting, each in zip(design.settings, outcomes, strict=True)
            ],
            picture=picture,
            settings=settings_in_use(design.first_case),
            versions=versions(),
        )
        (folder / "study.png").unlink(missing_ok=True)
        for name, content in (("study.png", picture), ("report.html", page)):
            if content:
                with atomic_path(folder / name) as path:
                    path.write_bytes(content)
    return result
