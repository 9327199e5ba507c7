"""Readings that the reconstruction does not explain, and channels that do not respond."""

import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.data.measurements import Columns
from resesop.results.misfits import misfits_of

logger = logging.getLogger(__name__)

# An outlier misses its prediction by this many times the typical misfit.
THRESHOLD = 6.0
# A dead channel varies by less than this share of the predicted variation.
DEAD_SHARE = 0.15
# A channel can count as dead only if it has at least this many readings.
LEAST_READINGS = 3
# A channel can count as dead only if its predictions vary by this many times the typical misfit.
LEAST_VARIATION = 3
# Without a sigma, misfits below this share of the median reading are rounding.
ROUNDING = 1e-7
# The most channels or readings that a warning names.
MOST_NAMED = 5
# The columns that identify a channel, if there is no column `channel`.
_PLACE_COLUMNS = ("electrodes", "x", "y", "z", "component", "quantity")
# The median of |z|, for a standard normal z.
NORMAL_MEDIAN = 0.6745


def with_faults_marked(readings: Columns) -> Columns:
    """Add the column `outlier` and warn of faults, unless the family has done so."""
    if "outlier" in readings:
        return readings
    dead, outliers = find_faults(readings)
    warn_of_faults(readings, dead, outliers, "Check them, or set calibration.drop_outliers = true.")
    return readings | {"outlier": dead | outliers}


def warn_of_faults(readings: Columns, dead: Mask, outliers: Mask, advice: str) -> None:
    if dead.any():
        _, first = np.unique(_channels(readings)[dead], return_index=True)
        names = [_channel_name(readings, n) for n in np.flatnonzero(dead)[first][:MOST_NAMED]]
        logger.warning(
            "%d channel(s) look dead, as they hardly vary where the model does: %s. %s",
            *(len(first), "; ".join(names), advice),
        )
    if outliers.any():
        worst_first = np.argsort(-np.abs(misfits_of(readings)) * outliers)
        worst = worst_first[: min(MOST_NAMED, outliers.sum())]
        names = list(dict.fromkeys(_reading_name(readings, n) for n in worst))
        logger.warning(
            "%d reading(s) miss their prediction by over %g times the typical misfit, the worst "
            "first: %s. %s",
            *(outliers.sum(), THRESHOLD, "; ".join(names), advice),
        )


def find_faults(readings: Columns) -> tuple[Mask, Mask]:
    """Return the readings of dead channels, and the other outliers."""
    misfits = np.abs(misfits_of(readings))
    sigma = readings.get("sigma", np.ones(len(misfits)))
    # The typical misfit is at least the stated noise or rounding, so a close fit has no outliers.
    least = 1.0 if "sigma" in readings else ROUNDING * np.median(np.abs(readings["value"]))
    typical = max(np.median(misfits) / NORMAL_MEDIAN, least)
    channels = _channels(readings)
    counts = np.bincount(channels)

    def mean(values: Floats) -> Floats:
        return np.bincount(channels, values) / counts

    def spread(values: Floats) -> Floats:
        return np.sqrt(mean((values - mean(values)[channels]) ** 2))

    measured, predicted = spread(readings["value"]), spread(readings["prediction"])
    should_vary = predicted > LEAST_VARIATION * typical * mean(sigma)
    constant = (measured < DEAD_SHARE * predicted) & should_vary
    dead = (constant & (counts >= LEAST_READINGS))[channels]
    return dead, (misfits > THRESHOLD * typical) & ~dead


def _channel_columns(readings: Columns) -> dict[str, NDArray[Any]]:
    names = ("channel",) if "channel" in readings else _PLACE_COLUMNS
    return {name: readings[name] for name in names if name in readings}


def _channels(readings: Columns) -> Indices:
    """Number the channels: a column of that name, or else each component at each point."""
    codes = [np.unique(v, return_inverse=True)[1] for v in _channel_columns(readings).values()]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1]


def _channel_name(readings: Columns, n: int) -> str:
    return ", ".join(f"{name} {values[n]}" for name, values in _channel_columns(readings).items())


def _reading_name(readings: Columns, n: int) -> str:
    if "electrodes" in readings:
        return f"electrodes {readings['electrodes'][n]} (row {readings['row'][n]})"
    if "row" in readings:
        return f"row {readings['row'][n]}"
    return f"experiment {readings['experiment'][n]}, {_channel_name(readings, n)}"
