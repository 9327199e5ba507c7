"""Colour scales. Each spans all the values that it is made for, or marks the end that it cuts."""

from dataclasses import dataclass

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from pde_models.geometry.mesh_data import Floats


@dataclass(frozen=True)
class Scale:
    label: str
    low: float
    high: float
    logarithmic: bool
    palette: str
    extend: str = "neither"

    def colours(self) -> ScalarMappable:
        norm = LogNorm if self.logarithmic else Normalize
        return ScalarMappable(norm(self.low, self.high), self.palette)


def value_scale(label: str, arrays: list[Floats], logarithmic: bool) -> Scale:
    """One scale for all the arrays."""
    values = _usable(np.concatenate(arrays), logarithmic)
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-9 * abs(high):  # Rounding errors are no pattern to show.
        spread = 0.1 * abs(high) or 1
        low, high = low - spread, high + spread
    return Scale(label, low, high, logarithmic, "viridis")


def deviation_scale(label: str, values: Floats, logarithmic: bool) -> Scale:
    """White at a difference of 0 or a ratio of 1, and the same reach to either side."""
    values = _usable(values, logarithmic)
    reach = float(np.abs(np.log(values) if logarithmic else values).max())
    if logarithmic:
        reach = max(reach, 1e-3)
        return Scale(label, np.exp(-reach), np.exp(reach), True, "RdBu_r")
    return Scale(label, -(reach or 1), reach or 1, False, "RdBu_r")


def sensitivity_scale(values: Floats) -> Scale:
    """Two to six decades up to 1. The zeros on a Dirichlet boundary do not stretch it."""
    decade = np.floor(np.log10(np.percentile(_usable(values, True), 3)))
    low = float(10 ** np.clip(decade, -6, -2))
    extend = "min" if (values < low).any() else "neither"
    return Scale("relative sensitivity", low, 1, True, "magma", extend)


def _usable(values: Floats, logarithmic: bool) -> Floats:
    kept = values[np.isfinite(values) & ((values > 0) | (not logarithmic))]
    return kept if kept.size else np.ones(1)
