"""Grids of times. The first is that of the initial state, and step k ends at the k-th after it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pde_models.geometry.mesh_data import Floats, Indices

# Steps count as equally long if they differ by less than this share, as from rounding.
LENGTH_TOLERANCE = 1e-8
# Two times count as one within this share of the whole span.
SIMULTANEOUS = 1e-9
# In a graded start, the length of the steps doubles after this many.
STEPS_PER_DOUBLING = 8
# The most doublings of a graded start.
MOST_DOUBLINGS = 30


def subdivided(times: Floats, parts: int) -> Floats:
    """Split each step into equal parts."""
    return np.interp(np.arange((len(times) - 1) * parts + 1) / parts, np.arange(len(times)), times)


def merged(times: Floats, count: int) -> Floats:
    """Join each run of `count` steps into one. The last run may be shorter."""
    return np.append(times[:-1:count], times[-1])


def with_graded_start(times: Floats, earliest: float) -> Floats:
    """Halve the first steps again and again, until several of them lie before `earliest`."""
    count = min(STEPS_PER_DOUBLING, len(times) - 1)
    doublings = math.ceil(math.log2((times[count] - times[0]) / (earliest - times[0])))
    for _ in range(min(doublings, MOST_DOUBLINGS)):
        times = np.concatenate([subdivided(times[: count + 1], 2), times[count + 1 :]])
    return times


def step_lengths(times: Floats, at: Floats) -> Floats:
    """Return the length of the step that leads up to each of these times."""
    return np.diff(times)[np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)]


def nearest(times: Floats, wanted: ArrayLike) -> Indices:
    """Return the number of the time that is nearest to each wanted one."""
    places = np.interp(np.asarray(wanted, float), times, np.arange(len(times)))
    return np.rint(places).astype(np.int64)
