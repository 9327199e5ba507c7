"""How far the predictions are from the readings, given the columns of `Result.readings`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats

type _Columns = Mapping[str, NDArray[Any]]


def misfits_of(readings: _Columns) -> Floats:
    """Return the column `misfit`, or else measured minus predicted, in units of any sigma."""
    if "misfit" in readings:
        return readings["misfit"]
    misfits: Floats = (readings["value"] - readings["prediction"]) / readings.get("sigma", 1.0)
    return misfits


def mean_square_of_fitted(values: Floats, readings: _Columns) -> float:
    """Return that of a value for each reading, without the outliers and the held-out ones."""
    left_out = readings.get("outlier", False) | readings.get("held_out", False)
    return float(np.mean(values**2, where=np.logical_not(left_out)))
