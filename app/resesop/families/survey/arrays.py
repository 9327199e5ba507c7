"""The readings of the standard arrays, on electrodes that are numbered along a line."""

from collections.abc import Callable, Sequence

import numpy as np

from pde_models.geometry.mesh_data import Indices
from resesop.case.survey import Array

# Dipoles grow by powers of two, and their separation runs up to this many of their lengths.
GREATEST_SEPARATION = 6

# The electrodes A, B, M and N, counted from 1 at the first, for a dipole of length a at a
# separation n. 0 is remote.
_ARRAYS: dict[Array, Callable[[int, int], tuple[int, int, int, int]]] = {
    "wenner": lambda a, n: (1, 1 + 3 * a, 1 + a, 1 + 2 * a),
    "schlumberger": lambda a, n: (1, 1 + (2 * n + 1) * a, 1 + n * a, 1 + (n + 1) * a),
    "dipole-dipole": lambda a, n: (1 + a, 1, 1 + (n + 1) * a, 1 + (n + 2) * a),
    "pole-dipole": lambda a, n: (1, 0, 1 + n * a, 1 + (n + 1) * a),
}


def standard_readings(arrays: Sequence[Array], count: int) -> Indices:
    """Return the electrodes' numbers for each reading that fits on the line."""
    separations = range(1, GREATEST_SEPARATION + 1)
    powers = [2**exponent for exponent in range(count.bit_length())]
    shapes = (
        _ARRAYS[array](a, n)
        for array in arrays
        for a in (range(1, count) if array == "wenner" else powers)
        for n in separations
    )
    readings = [
        np.where(shape, np.add(shape, shift), 0)
        for shape in dict.fromkeys(shapes)
        for shift in range(count + 1 - max(shape))
    ]
    return np.array(readings, np.int64).reshape(-1, 4)
