"""Colour scales. Each spans all its values, or marks the end at which values are clipped."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from pde_models.geometry.mesh_data import Floats
from resesop.results.drawing.panels import shorten
from resesop.results.result import RecoveredField

_CONSTANT_TOLERANCE = 1e-9  # values with a smaller relative range are drawn as constant
_MIN_LOG_RATIO = 1e-3  # a scale of ratios spans at least exp(±this)
_SENSITIVITY_PERCENTILE = 3  # the scale starts in the decade of this percentile
_LEAST_MISFIT_LIMIT = 3.0  # standard deviations; noise alone then has pale colours
_MISFIT_PERCENTILE = 99  # larger misfits are clipped, so that a few do not hide the pattern
_WIDTH_PERCENTILE = 98  # and so are wider intervals
_LARGEST_REDUCTION = 99.9  # percent; a scale of reductions starts here at the latest


@dataclass(frozen=True)
class ColourScale:
    label: str
    low: float
    high: float
    logarithmic: bool
    palette: str
    extend: str = "neither"

    def colours(self) -> ScalarMappable:
        norm = LogNorm if self.logarithmic else Normalize
        return ScalarMappable(norm(self.low, self.high), self.palette)


def value_scale(label: str, arrays: list[Floats], logarithmic: bool) -> ColourScale:
    """Return one scale that spans all the arrays."""
    values = _plottable(np.concatenate(arrays), logarithmic)
    low, high = float(values.min()), float(values.max())
    if high - low <= _CONSTANT_TOLERANCE * abs(high):  # Do not magnify rounding errors.
        spread = 0.1 * abs(high) or 1
        low, high = low - spread, high + spread
    return ColourScale(label, low, high, logarithmic, "viridis")


def deviation_scale(label: str, values: Floats, logarithmic: bool) -> ColourScale:
    """Return a scale that is white at, and symmetric about, a difference of 0 or a ratio of 1."""
    values = _plottable(values, logarithmic)
    limit = float(np.abs(np.log(values) if logarithmic else values).max())
    if logarithmic:
        limit = max(limit, _MIN_LOG_RATIO)
        return ColourScale(label, np.exp(-limit), np.exp(limit), True, "RdBu_r")
    return ColourScale(label, -(limit or 1), limit or 1, False, "RdBu_r")


def misfit_scale(label: str, misfits: Floats, usual: Floats, in_sigmas: bool) -> ColourScale:
    """Return a scale that is white at, and symmetric about, a misfit of 0. It spans `usual`."""
    sizes = np.abs(_plottable(usual, False))
    limit = float(np.percentile(sizes, _MISFIT_PERCENTILE, method="higher"))
    limit = max(limit, _LEAST_MISFIT_LIMIT * in_sigmas) or 1
    extend = "both" if (np.abs(misfits) > limit).any() else "neither"
    return ColourScale(label, -limit, limit, False, "RdBu_r", extend)


def sensitivity_scale(values: Floats) -> ColourScale:
    """Return a scale of two to six decades up to 1, ignoring zeros (on a Dirichlet boundary)."""
    decade = np.floor(np.log10(np.percentile(_plottable(values, True), _SENSITIVITY_PERCENTILE)))
    low = float(10 ** np.clip(decade, -6, -2))
    extend = "min" if (values < low).any() else "neither"
    return ColourScale("relative sensitivity", low, 1, True, "magma", extend)


def interval_maps(
    field: RecoveredField,
) -> Iterator[tuple[str, Floats, Callable[[Floats], ColourScale]]]:
    """Yield each map of a field's intervals: its title, its values, and a maker of its scale."""
    if field.lower is not None and field.upper is not None:
        sign, compare = ("/", np.divide) if field.logarithmic else ("−", np.subtract)
        scale_of = partial(_width_scale, f"{shorten(field.name, 12)}: upper {sign} lower")
        yield "Width of the interval", compare(field.upper, field.lower), scale_of
    if field.variance_reduction is not None:
        yield "Variance reduction", 100 * field.variance_reduction, _reduction_scale


def _width_scale(label: str, widths: Floats) -> ColourScale:
    """Return a scale on which narrow is bright."""
    values = _plottable(widths, True)
    largest = np.percentile(values, _WIDTH_PERCENTILE, method="higher")
    scale = value_scale(label, [values.clip(max=largest)], True)
    return replace(
        scale, palette="magma_r", extend="max" if (values > largest).any() else "neither"
    )


def _reduction_scale(percentages: Floats) -> ColourScale:
    least = min(float(_plottable(percentages, False).min()), _LARGEST_REDUCTION)
    return ColourScale("% of the prior's variance", least, 100, False, "magma")


def _plottable(values: Floats, logarithmic: bool) -> Floats:
    kept = values[np.isfinite(values) & ((values > 0) | (not logarithmic))]
    return kept if kept.size else np.ones(1)
