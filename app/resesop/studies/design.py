"""Read a study file, and expand its sweep into runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from resesop.batch.tasks import COLUMNS, Task, folder_names
from resesop.case.loading import Source, load_case, name_of
from resesop.case.objects import Listed, plain
from resesop.case.values import InputPath, Section
from resesop.errors import InputError, suggest
from resesop.inputs.text import read_toml
from resesop.validation import validate

MAX_RUNS = 10_000
# Runs that differ in this key alone are repeats of one experiment.
SEED_KEY = "synthetic.seed"
# A swept array is shown by its entries if it has at most this many.
MOST_SHOWN = 6


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class _Plot(Section):
    x: str | None = None
    y: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] = Field(
        default=["relative_error", "iterations", "pde_solves"]
    )

    @field_validator("y")
    @classmethod
    def _check(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in COLUMNS:
                raise ValueError(f"'{name}' is no column of the table. {suggest(name, COLUMNS)}")
        return list(dict.fromkeys(names))


class _StudyFile(Section):
    case: InputPath | dict[str, Any] = Field(union_mode="left_to_right")
    sweep: dict[str, Any]
    plot: _Plot = _Plot()

    @field_validator("sweep")
    @classmethod
    def _check(cls, table: dict[str, Any]) -> dict[str, Any]:
        sweep: dict[str, Any] = {}
        for key, values in _flatten(table):
            if not isinstance(values, list) or not values:
                raise ValueError(f"{key} needs a list of values, such as [16, 32, 64]")
            if key in sweep:
                raise ValueError(f"{key} stands twice. Merge its lists")
            sweep[key] = values
        if not sweep:
            raise ValueError("name a key of the case with its values, as in mesh.cells = [16, 32]")
        if (runs := math.prod(map(len, sweep.values()))) > MAX_RUNS:
            raise ValueError(
                f"its values combine to {runs:,} runs, and the limit is {MAX_RUNS:,}. Take "
                "values out, or split the study"
            )
        for key, values in sweep.items():
            if len(set(_table_values(values))) < len(values):
                raise ValueError(f"{key} lists a value twice. Take one out")
        return sweep


@dataclass(frozen=True)
class Design:
    """A validated study: a task for each combination of swept values, and what to plot."""

    name: str
    sweep: dict[str, list[Any]]
    tasks: list[Task]
    settings: list[dict[str, Any]]  # each task's swept values, as shown in the table
    x: str
    y: list[str]
    first_case: dict[str, Any]

    @property
    def line_keys(self) -> list[str]:
        """The swept keys whose values distinguish the lines of a plot.

        If x is a result column, such as `delta`, the first varied key is taken to vary along x.
        """
        varied = _varied_keys(self.sweep)
        return [key for key in varied if key != self.x] if self.x in self.sweep else varied[1:]


def read_design(source: Source, changes: Mapping[str, Any]) -> Design:
    """Read a study and apply `changes` to its case. Every run is validated before any starts."""
    if isinstance(source, Mapping):
        name, file = "study", validate(_StudyFile, plain(source), Path(), "The study")
        folder = Path()
    else:
        path = Path(source)
        name, file = name_of(path), validate(_StudyFile, read_toml(path), path.parent, str(path))
        folder = path.parent
    sweep = file.sweep
    if both := sorted(sweep.keys() & changes.keys()):
        raise InputError(f"{both[0]} is swept, so it cannot be set. Change it under [sweep].")
    x = file.plot.x or (_varied_keys(sweep) or list(sweep))[0]
    if x not in (choices := [*sweep, *COLUMNS]):
        raise InputError(f"plot.x: '{x}' is no column of the table. {suggest(x, choices)}")

    runs = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
    shown = product(*map(_table_values, sweep.values()))
    settings = [dict(zip(sweep, values, strict=True)) for values in shown]
    loads = [partial(load_case, file.case, {**run, **changes}, folder) for run in runs]
    for load, setting in zip(loads, settings, strict=True):
        try:
            load()
        except InputError as error:
            raise InputError(f"With {settings_label(setting)}: {error}") from None
    names = folder_names(settings_label(setting).replace(" ", "") for setting in settings)
    first = loads[0]().model_dump(mode="json", exclude_defaults=True)
    return Design(name, sweep, list(map(Task, names, loads)), settings, x, file.plot.y, first)


def _table_values(values: list[Any]) -> list[Any]:
    """Return each swept value as one number or text. Python objects are numbered by their place."""
    return [_table_value(value, f"object {number}") for number, value in enumerate(values, 1)]


def _table_value(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return settings_label({key: _table_value(item, name) for key, item in value.items()})
    if isinstance(value, Listed) and value.array.size > MOST_SHOWN:
        return name
    if isinstance(value, list):
        return f"[{', '.join(str(_table_value(item, name)) for item in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return value
    return str(value) if isinstance(value, str | Path | date | None) else name


def settings_label(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in setting.items())


def _varied_keys(sweep: dict[str, list[Any]]) -> list[str]:
    return [key for key, values in sweep.items() if len(values) > 1 and key != SEED_KEY]


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield dotted keys and values. TOML reads an unquoted mesh.cells as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
