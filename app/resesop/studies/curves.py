"""One column of a study's table against another, and the power law that fits it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import linregress

from resesop.studies.design import settings_label

type Rows = Sequence[Mapping[str, Any]]

_MIN_X_VALUES = 3  # distinct values of x that a fit needs


@dataclass(frozen=True)
class Curve:
    """The points of the runs that form one line in a plot."""

    line: str  # a label of the settings that its runs share
    # Pairs of x and y, of the runs that met their stopping rule and of those that did not.
    converged: list[tuple[Any, float]]
    not_converged: list[tuple[Any, float]]

    def power_law(self) -> tuple[float, float, float] | None:
        """Return r, its standard error and c of the least-squares fit of log y = r log x + log c.

        A run that missed its stopping rule says nothing about the method's rate, and is left out.
        """
        if not all(is_positive(value) for point in self.converged for value in point):
            return None
        if len({x for x, _ in self.converged}) < _MIN_X_VALUES:
            return None
        fit = linregress(*np.log(self.converged).T)
        # SciPy returns NaN as the standard error if y is constant.
        return float(fit.slope), float(np.nan_to_num(fit.stderr)), float(np.exp(fit.intercept))


def curves(rows: Rows, x: str, y: str, line_keys: Sequence[str]) -> list[Curve]:
    """Return a curve for each combination of `line_keys`, even if none of its runs has a value."""
    lines: dict[str, list[Mapping[str, Any]]] = defaultdict(list)
    for row in rows:
        members = lines[settings_label({key: row[key] for key in line_keys})]
        if row[x] is not None and row[y] is not None:
            members.append(row)
    return [
        Curve(
            line,
            [(row[x], row[y]) for row in members if row["status"] == 0],
            [(row[x], row[y]) for row in members if row["status"] != 0],
        )
        for line, members in lines.items()
    ]


def rates(by_column: Mapping[str, Sequence[Curve]], x: str) -> list[dict[str, Any]]:
    """Return the rows of rates.csv: one for each curve to which a power law can be fitted."""
    return [
        {"y": y, "x": x, "line": curve.line, "rate": fit[0], "standard_error": fit[1]}
        | {"runs": len(curve.converged)}
        for y, lines in by_column.items()
        for curve in lines
        if (fit := curve.power_law())
    ]


def is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and value > 0
