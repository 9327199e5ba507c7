"""Tables that a Python program gives in place of a file.

The cells are kept as text, with every digit of a number, so that the rules for files apply.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from resesop.errors import InputError

_KINDS = 'Give a DataFrame, or a dictionary of columns such as {"x": [...], "value": [...]}.'


@dataclass(frozen=True, repr=False)
class MemoryTable:
    """A copy of a table. Messages count its rows from 0, as Python does."""

    name: str
    """What messages call it, such as data.table."""
    headings: tuple[str, ...]
    """Empty for a plain array, whose columns are identified by their order."""
    columns: tuple[tuple[str, ...], ...]
    """A missing value is an empty cell."""

    @classmethod
    def of(cls, obj: object, name: str) -> Self:
        """Copy a DataFrame, a dictionary of columns, a structured array or a 2D array."""
        if isinstance(obj, MemoryTable):
            return cls(name, obj.headings, obj.columns)
        labelled = _labelled_columns(obj, name)
        labels = [label for label, _ in labelled]
        if tuples := [label for label in labels if isinstance(label, tuple)]:
            raise InputError(
                f"{name}: the heading {tuples[0]} has several levels. Give each column one name."
            )
        headings = [_as_text(label) for label in labels]
        columns = [_cells(values, f"{name}, column '{label}'") for label, values in labelled]
        is_numbered = labels == list(range(len(labels)))
        return cls(name, () if is_numbered else tuple(headings), _filled(columns, headings, name))

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever the name, the container and the order of the columns."""
        labels = self.headings or range(len(self.columns))
        content = sorted(zip(labels, self.columns, strict=True))
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()

    def __repr__(self) -> str:
        count = len(self.columns[0])
        return f"{self.name} ({count} row{'s' * (count != 1)})"


type TableSource = Path | MemoryTable
"""Where a table comes from. As text, it is what a message calls the table."""


def _labelled_columns(obj: Any, name: str) -> list[tuple[Any, Any]]:
    if isinstance(obj, Mapping):
        return list(obj.items())
    if hasattr(obj, "to_frame") and hasattr(obj, "index"):  # a pandas Series
        obj = obj.to_frame("value" if obj.name is None else obj.name)
    if hasattr(obj, "iloc"):
        levels = [
            (label, obj.index.get_level_values(level))
            for level, label in enumerate(obj.index.names)
            if label is not None and label not in obj.columns
        ]
        return [*levels, *obj.items()]
    if hasattr(obj, "get_columns"):  # a polars DataFrame
        return [(column.name, column) for column in obj.get_columns()]
    if not isinstance(obj, np.ndarray):
        raise InputError(f"{name}: an object of type {type(obj).__name__} is no table. {_KINDS}")
    if obj.dtype.names:
        return [(label, obj[label]) for label in obj.dtype.names]
    if obj.ndim != 2:
        raise InputError(f"{name}: an array of shape {obj.shape} is no table. {_KINDS}")
    return list(enumerate(obj.T))


def _cells(values: Any, place: str) -> tuple[str, ...] | str:
    """Return the cells of a column, or one cell if a single value stands for all rows."""
    if sum(size != 1 for size in getattr(values, "shape", ())) > 1:
        raise InputError(f"{place} has the shape {values.shape}. Give one value for each row.")
    if isinstance(values, np.ndarray) and values.ndim:
        values = values.ravel()
    elif hasattr(values, "__array__") and not hasattr(values, "to_list"):
        values = np.asarray(values)[()]
    if isinstance(values, Mapping | set):
        raise InputError(f"{place} is a {type(values).__name__}. Give a list or an array.")
    is_single = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    entries = [values] if is_single else list(values)
    kinds = set(map(type, entries))
    if any(issubclass(kind, timedelta | np.timedelta64) for kind in kinds):
        raise InputError(
            f"{place} holds durations. Give numbers in the model's unit of time: for hours, "
            'divide the column by numpy.timedelta64(1, "h").'
        )
    if any(issubclass(kind, list | tuple) for kind in kinds):
        raise InputError(f"{place} holds lists. Give one value for each row.")
    return _as_text(values) if is_single else tuple(map(_as_text, entries))


def _as_text(value: Any) -> str:
    """Write a cell so that equal numbers have equal text, whatever their type."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value) + 0.0).removesuffix(".0")
    if isinstance(value, Integral | np.bool_):
        return str(int(value))
    if isinstance(value, Real):
        return _as_text(float(value))
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _filled(
    columns: list[tuple[str, ...] | str], headings: list[str], name: str
) -> tuple[tuple[str, ...], ...]:
    """Check that the columns have one length, and repeat single values to that length."""
    lengths = {
        len(cells): heading
        for heading, cells in zip(headings, columns, strict=True)
        if not isinstance(cells, str)
    }
    if len(lengths) > 1:
        sizes = ", ".join(f"'{heading}' has {length}" for length, heading in lengths.items())
        raise InputError(f"{name}: the columns differ in length ({sizes}). Make them equal.")
    if not (count := max(lengths, default=0)):
        raise InputError(f"{name} has no rows. {_KINDS}")
    return tuple((cells,) * count if isinstance(cells, str) else cells for cells in columns)
