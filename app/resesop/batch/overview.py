"""The table and the page that sum up a batch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from resesop.batch.tasks import Outcome
from resesop.results.files import atomic_path, explain_write_errors, write_csv

TABLE_FILE = "batch.csv"
PAGE_FILE = "batch.html"
_MOST_CONSTANTS = 6  # that get a column


def write_overview(outcomes: Sequence[Outcome], folder: Path) -> None:
    from resesop.results.page import render

    with explain_write_errors(folder):
        write_csv(folder / TABLE_FILE, [outcome.row() for outcome in outcomes])
        constants = list(dict.fromkeys(name for each in outcomes for name in each.constants))
        runs = [
            run_entry(each, folder, {"case": each.name}, _figures(each, constants))
            for each in outcomes
        ]
        page = render("batch.html", name=folder.resolve().name, runs=runs)
        with atomic_path(folder / PAGE_FILE) as path:
            path.write_bytes(page)


def run_entry(
    outcome: Outcome, folder: Path, labels: dict[str, Any], figures: dict[str, Any]
) -> dict[str, Any]:
    """Return a run as templates/runs.html takes it. `labels` and `figures` are its columns."""

    def link(file: str) -> str | None:
        # The folder of a run that gave no result may still hold an earlier one.
        is_there = outcome.metrics and (folder / outcome.name / file).is_file()
        return f"{outcome.name}/{file}" if is_there else None

    return vars(outcome) | {
        "labels": labels,
        "figures": figures,
        "report": link("report.html"),
        "picture": link("reconstruction.png"),
    }


def _figures(outcome: Outcome, constants: list[str]) -> dict[str, Any]:
    metrics = outcome.metrics
    return {
        "iterations": metrics.get("iterations"),
        "residual": metrics.get("residual"),
        "noise level δ": metrics.get("delta"),
        "χ²": metrics.get("chi2"),
        "relative error": metrics.get("relative_error"),
        **{
            name: _with_error(outcome.constants.get(name))
            for name in (constants if len(constants) <= _MOST_CONSTANTS else [])
        },
        "PDE solves": metrics.get("pde_solves"),
        "seconds": metrics.get("seconds"),
    }


def _with_error(constant: dict[str, Any] | None) -> str | None:
    from resesop.results.page import format_value

    if constant is None:
        return None
    value, error = format_value(constant["value"], 4), constant["standard_error"]
    return value if error is None else f"{value} ± {format_value(error, 2)}"
