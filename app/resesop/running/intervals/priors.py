"""The priors that a case's unknowns may have."""

import math

import numpy as np

from pde_models.fem.reductions import largest_magnitude
from resesop.case.schema import Case
from resesop.running.intervals.derivative import KnotDerivative
from resesop.uncertainty.likelihood import PriorRange

# A broad prior's deviation is this multiple of the unknown's size.
BROAD = 3.0
# If an unknown is zero, its size is this multiple of the least change that the data can detect.
DETECTABLE = 100.0
# A constant's point is its index, so this correlation length makes constants independent.
INDEPENDENT = 1e-3


def prior_ranges(case: Case, at_knots: KnotDerivative, noise: float) -> list[PriorRange]:
    """Return each unknown's allowed priors. `noise` is one reading's deviation. Collective."""
    assert case.uncertainty is not None
    derivative, ranges = at_knots.derivative, []
    parameters = derivative.model.parameters
    parts = zip(parameters.unknowns, parameters.split(derivative.x), case.unknown, strict=True)
    for number, (unknown, x, section) in enumerate(parts):
        change = largest_magnitude(parameters.comm, x - unknown.start)
        size = max(section.scale or unknown.typical_size(unknown.start), change)
        broad = BROAD * (size or DETECTABLE * noise / _effect_of_one(at_knots, number))
        deviation, length = case.uncertainty.given_for(unknown.name)
        if unknown.placement.pooled:  # A prior cannot be estimated from a single value.
            deviation, length = deviation or broad, INDEPENDENT
        ranges.append(PriorRange(unknown.name, at_knots.knots[number], broad, deviation, length))
    return ranges


def _effect_of_one(at_knots: KnotDerivative, number: int) -> float:
    """Return how far the readings move as one unknown rises by 1 everywhere."""
    ones = [np.full((1, len(each)), float(n == number)) for n, each in enumerate(at_knots.knots)]
    squares = np.square(at_knots.apply(ones)).sum()
    return math.sqrt(at_knots.derivative.comm.allreduce(squares)) or 1.0
