"""The tasks of a batch, their outcomes and their exit statuses."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Self

from resesop.case.loading import GENERIC_STEMS, load_case, name_of
from resesop.case.schema import Case
from resesop.errors import InputError
from resesop.results.files import safe_name

# Exit statuses, from worst to best.
EXIT_CRASHED = 1
EXIT_BAD_INPUT = 2
EXIT_NOT_CONVERGED = 3  # the run ended without meeting its stopping rule
EXIT_CONVERGED = 0

_SUMMARY_KEYS = (
    "iterations",
    "residual",
    "delta",
    "relative_error",
    "pde_solves",
    "operator_setups",
    "unknowns",
    "ranks",
)
# The numeric columns of a batch's or a study's table.
COLUMNS = (*_SUMMARY_KEYS, "seconds", "solve_seconds")


@dataclass(frozen=True)
class Task:
    """One case of a batch. The group of ranks that runs it calls `load`."""

    name: str  # also the name of its result folder
    load: Callable[[], Case]


@dataclass(frozen=True)
class Outcome:
    """How a task ended: its exit status, stop reason and message, and the values of `COLUMNS`."""

    name: str
    status: int
    reason: str
    message: str
    metrics: dict[str, Any] = field(default_factory=dict)  # empty unless it gave a result
    warnings: Sequence[str] = ()
    constants: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_summary(cls, name: str, summary: Mapping[str, Any]) -> Self:
        metrics = {key: summary[key] for key in _SUMMARY_KEYS}
        metrics["seconds"] = summary["seconds"]["total"]
        metrics["solve_seconds"] = summary["seconds"]["solve"]
        status = EXIT_CONVERGED if summary["converged"] else EXIT_NOT_CONVERGED
        metrics["chi2"] = summary.get("chi2")
        reason, message = summary["stop_reason"], summary["message"]
        constants = summary.get("constants") or {}
        return cls(name, status, reason, message, metrics, summary["warnings"], constants)

    def row(self) -> dict[str, Any]:
        leading = {"name": self.name, "status": self.status, "stop_reason": self.reason}
        return leading | {key: self.metrics.get(key) for key in COLUMNS} | {"message": self.message}


def worst_status(statuses: Iterable[int]) -> int:
    worst_first = (EXIT_CRASHED, EXIT_BAD_INPUT, EXIT_NOT_CONVERGED, EXIT_CONVERGED)
    return min(statuses, key=worst_first.index)


def tasks_for(
    cases: Sequence[Path], data: Sequence[Path], changes: Mapping[str, Any]
) -> list[Task]:
    """Return a task for each case, or for each data file of one case."""
    if data and len(cases) > 1:
        raise InputError("--data goes with one case. Start a batch for each case.")
    loads = [
        partial(load_case, cases[0], {**changes, "data.file": file.absolute()}) for file in data
    ] or [partial(load_case, case, changes) for case in cases]
    paths = data or cases
    # Files that share a name get their folder's name as a prefix.
    counts = Counter(name_of(path).casefold() for path in paths)
    labels = [
        f"{_parent_folder(path).name}-{name_of(path)}"
        if counts[name_of(path).casefold()] > 1
        else name_of(path)
        for path in paths
    ]
    return list(map(Task, folder_names(labels), loads))


def folder_names(labels: Iterable[str]) -> list[str]:
    """Return safe names that differ even on a file system that ignores case."""
    names: dict[str, str] = {}
    for base in map(safe_name, labels):
        candidates = (f"{base}-{n}" if n > 1 else base for n in count(1))
        name = next(name for name in candidates if name.casefold() not in names)
        names[name.casefold()] = name
    return list(names.values())


def _parent_folder(path: Path) -> Path:
    """Return the parent of the file or folder from which `name_of` takes the name."""
    folder = path.parent.resolve()
    return folder.parent if path.stem in GENERIC_STEMS else folder
