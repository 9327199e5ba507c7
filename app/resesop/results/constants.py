"""The constants of a result, as the rows of a table."""

from dataclasses import dataclass

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.results.drawing.ticks import format_number
from resesop.results.result import Result

_LEAST_DIGITS = 4  # of a value; it gets more if they are needed to tell its interval's ends apart
_MOST_DIGITS = 10
_ERROR_DIGITS = 2
_UNKNOWN = "–"


@dataclass(frozen=True)
class Constant:
    """A constant, such as `T` or `T.clay`. Its `truth` has an entry for each of its cells."""

    name: str
    value: float | None
    standard_error: float | None
    interval: list[float | None] | None  # None at an end stands for infinity
    truth: Floats | None

    def cells(self) -> dict[str, str]:
        """Return its row of the table, by heading."""
        digits = self._digits()
        return {
            "constant": self.name,
            "value": _text(self.value, digits),
            "standard error": _text(self.standard_error, _ERROR_DIGITS),
            "95 % interval": self._interval(digits),
            "truth": _UNKNOWN if self.truth is None else value_range(self.truth, digits),
        }

    def _interval(self, digits: int) -> str:
        if self.interval is None:
            return _UNKNOWN
        low, high = self.interval
        return f"{_text(low, digits, '−∞')} to {_text(high, digits, '∞')}"

    def _digits(self) -> int:
        if not self.value or not self.standard_error:
            return _LEAST_DIGITS
        needed = np.ceil(np.log10(abs(self.value)) - np.log10(self.standard_error)) + 1
        return int(np.clip(np.nan_to_num(needed), _LEAST_DIGITS, _MOST_DIGITS))


def constants_table(result: Result) -> list[dict[str, str]]:
    """Return a row for each constant. The truth has a column only if it is known."""
    constants = [
        Constant(
            name, each["value"], each["standard_error"], each["interval"], _truth(result, name)
        )
        for name, each in (result.summary.get("constants") or {}).items()
    ]
    hidden = "truth" if all(each.truth is None for each in constants) else None
    return [
        {key: text for key, text in each.cells().items() if key != hidden} for each in constants
    ]


def value_range(values: Floats, digits: int = _LEAST_DIGITS) -> str:
    """Return '1 to 2', or one number if the ends look alike."""
    ends = (format_number(float(end), digits) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _truth(result: Result, name: str) -> Floats | None:
    for field in result.fields.values():
        if field.truth is None:
            continue
        if name == field.name:
            return field.truth[field.sought()]
        for region, cells in result.mesh.regions.items():
            if name == f"{field.name}.{region}" and field.location == "cell":
                return field.truth[cells]
    return None


def _text(value: float | None, digits: int, missing: str = _UNKNOWN) -> str:
    return missing if value is None else format_number(value, digits)
