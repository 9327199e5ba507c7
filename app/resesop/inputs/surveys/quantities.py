"""The headings of a survey's columns, and their values in SI units."""

import re
from collections.abc import Mapping

import numpy as np

from resesop.errors import InputError
from resesop.inputs.columns import name_key
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.optional_columns import unit_prefix

# Each column's other headings.
ALIASES = {
    "a": ("c1",),
    "b": ("c2",),
    "m": ("p1",),
    "n": ("p2",),
    "resistance": ("r", "transfer resistance"),
    "voltage": ("u", "v", "vp", "vmn"),
    "current": ("i", "in", "iab"),
    "rhoa": ("ra", "apparent resistivity"),
    "k": ("geometric factor",),
    "error": ("err", "std"),
    "ip": ("chargeability", "phase", "phia", "ma"),
    "valid": (),
}
FOOT = 0.3048
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "μ": 1e-6, "n": 1e-9}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "v/a": 1.0, "mv/ma": 1.0, "kohm": 1e3, "mohm": 1e-3}
_OHM_METRES = {f"{ohm}{mark}m": 1.0 for ohm in ("ohm", "ω") for mark in ("", ".", "-", "*", "·")}
_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": FOOT, "feet": FOOT}
_LENGTHS |= dict.fromkeys(["meter", "meters", "metre", "metres"], 1.0)
_UNITS = {"resistance": _OHMS, "rhoa": _OHM_METRES, "error": {"%": 0.01, "percent": 0.01, "1": 1.0}}
# Errors whose median is above this cannot be shares.
_LARGEST_ERROR = 0.5


def in_metres(path: TableSource, name: str, values: np.ndarray, unit: str) -> np.ndarray:
    return values * _factor(path, name, unit, _LENGTHS)


def survey_values(
    path: TableSource, columns: Mapping[str, np.ndarray], units: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """Return `SurveyFile.values`, from columns that are named as in `ALIASES`."""
    # pyGIMLi saves a column that it does not have as zeros.
    present = [name for name in ALIASES if np.nan_to_num(columns.get(name, 0.0)).any()]
    given = {name: columns[name] * unit_scale(path, name, units.get(name, "")) for name in present}
    with np.errstate(divide="ignore", invalid="ignore"):
        if "voltage" in given and "current" in given:
            given.setdefault("resistance", given["voltage"] / given["current"])
        if "rhoa" in given and "k" in given:
            given.setdefault("resistance", given["rhoa"] / given["k"])
        if "voltage" in given and "resistance" in given:
            given.setdefault("current", given["voltage"] / given["resistance"])
    if "error" in given and np.nanmedian(given["error"]) > _LARGEST_ERROR:
        raise InputError(
            f"{path}: the errors are about {np.nanmedian(given['error']):.3g}, too large for "
            "shares of the readings. If they are percentages, head their column err/%."
        )
    kept = ("resistance", "rhoa", "current", "error", "ip", "valid")
    return {name: given[name] for name in kept if name in given}


def unit_scale(path: TableSource, name: str, unit: str) -> float:
    """Return the factor from a column's unit to the SI unit."""
    if name in ("voltage", "current") and unit:
        base = "V" if name == "voltage" else "A"
        if (prefix := unit_prefix(unit, base)) is not None:
            return _PREFIXES[prefix]
        return _factor(path, name, unit, {base: 1.0})
    return _factor(path, name, unit, _UNITS[name]) if name in _UNITS else 1.0


def _factor(path: TableSource, name: str, unit: str, known: Mapping[str, float]) -> float:
    if unit and name_key(unit) not in known:
        raise InputError(
            f"{path}: the column '{name}' has the unit '{unit}', which is not known for it. "
            f"Convert it to {next(iter(known))}."
        )
    if re.fullmatch("M(?:[oO]hm|Ω)", unit.strip()):  # Only the case tells mega from milli.
        return 1e6
    return known[name_key(unit)] if unit else 1.0
