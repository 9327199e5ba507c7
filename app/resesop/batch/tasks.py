"""What a batch is asked to do, and what came of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Self

from resesop.case.loading import load_case
from resesop.case.schema import Case
from resesop.errors import InputError
from resesop.results.files import safe_name

# Exit statuses, the gravest first.
CRASHED, REFUSED, UNMET, MET = 1, 2, 3, 0

_GENERIC = ("case", "study")
_FIGURES = (
    "iterations",
    "residual",
    "delta",
    "relative_error",
    "pde_solves",
    "operator_setups",
    "unknowns",
    "ranks",
)
# The numbers in a row of the table.
COLUMNS = (*_FIGURES, "seconds", "solve_seconds")


@dataclass(frozen=True)
class Task:
    name: str  # also that of its folder
    load: Callable[[], Case]


@dataclass(frozen=True)
class Outcome:
    name: str
    status: int
    reason: str
    message: str
    figures: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, summary: Mapping[str, Any]) -> Self:
        figures = {key: summary[key] for key in _FIGURES}
        figures["seconds"] = summary["seconds"]["total"]
        figures["solve_seconds"] = summary["seconds"]["solve"]
        status = MET if summary["converged"] else UNMET
        return cls(name, status, summary["stop_reason"], summary["message"], figures)

    def row(self) -> dict[str, Any]:
        verdict = {"name": self.name, "status": self.status, "stop_reason": self.reason}
        return verdict | {key: self.figures.get(key) for key in COLUMNS} | {"message": self.message}


def gravest(statuses: Iterable[int]) -> int:
    return min(statuses, key=(CRASHED, REFUSED, UNMET, MET).index)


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
    # Files of one name in several folders go by their folders' names, too.
    counts = Counter(name_of(path).casefold() for path in paths)
    labels = [
        f"{_home(path).name}-{name_of(path)}"
        if counts[name_of(path).casefold()] > 1
        else name_of(path)
        for path in paths
    ]
    return list(map(Task, folder_names(labels), loads))


def name_of(path: Path) -> str:
    """Return a file's stem, or for a case.toml or study.toml the name of its folder."""
    return path.parent.resolve().name if path.stem in _GENERIC else path.stem


def folder_names(labels: Iterable[str]) -> list[str]:
    """Return safe names that differ even on a file system that ignores case."""
    names: dict[str, str] = {}
    for base in map(safe_name, labels):
        candidates = (f"{base}-{n}" if n > 1 else base for n in count(1))
        name = next(name for name in candidates if name.casefold() not in names)
        names[name.casefold()] = name
    return list(names.values())


def _home(path: Path) -> Path:
    """Return the folder above whatever gave the path its name."""
    folder = path.parent.resolve()
    return folder.parent if path.stem in _GENERIC else folder
