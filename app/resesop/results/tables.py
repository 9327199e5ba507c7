"""Tables of readings as CSV files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.reference import batches
from resesop.results.files import write_table
from resesop.results.misfits import misfits_of
from resesop.results.result import Result

PREDICTIONS_FILE = "predictions.csv"
# Of a simulated whole field, which has a reading for each value of the state.
MOST_FIELD_ROWS = 20_000
_LAST_COLUMNS = ("value", "prediction", "sigma", "misfit", "held_out", "outlier")


def write_columns(columns: Mapping[str, NDArray[Any]], path: Path) -> None:
    """Write a row for each entry of the columns. NaN is an empty cell."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for batch in batches(len(next(iter(columns.values())))):
            yield from zip(*(_cells(each[batch]) for each in columns.values()), strict=True)

    write_table(path, list(columns), rows())


def write_predictions(result: Result, path: Path) -> None:
    """Write each reading beside its prediction and its misfit, in the order of the data file."""
    readings, count = result.readings, len(result.readings["value"])
    rows: Any = np.argsort(readings["row"], kind="stable") if "row" in readings else slice(None)
    if result.summary.get("observed") == "field" and count > MOST_FIELD_ROWS:
        rows = np.linspace(0, count - 1, MOST_FIELD_ROWS).astype(int)
    columns = {name: values[rows] for name, values in readings.items()}
    if "prediction" in columns:
        columns["misfit"] = misfits_of(columns)
    last = {name: columns.pop(name) for name in _LAST_COLUMNS if name in columns}
    write_columns(columns | last, path)


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind == "b":
        values = values.astype(int)
    if values.dtype.kind == "f" and np.isnan(values).any():
        values = np.where(np.isnan(values), "", values.astype(object))
    return list(values.tolist())
