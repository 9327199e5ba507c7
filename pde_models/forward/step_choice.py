"""Choose steps of time from the times of the readings and from how the loads vary.

Steps end at each jump of a load. After a jump or the start they are short, as far as the next
reading needs that, and then grow in proportion to the time that has passed. They are made by
halving, so runs of them are equally long and share a factorization. All of this is heuristic.
"""

import numpy as np

from pde_models.errors import ModelError
from pde_models.forward.variation import Variation
from pde_models.geometry.mesh_data import Floats

# The length of the steps doubles after this many, at the soonest.
STEPS_PER_DOUBLING = 4
# After a jump, a step may be the time to the next reading or jump, divided by this.
STEPS_TO_READING = 12
# No step is longer than the whole span divided by this.
LEAST_STEPS = 16
# A value may change by its range divided by this within a step.
STEPS_PER_RANGE = 20
# A scheme of first order takes this many times the steps.
FIRST_ORDER_FACTOR = 8
# The most steps of time.
MOST_STEPS = 100_000


def chosen_times(
    variation: Variation, readings: Floats, order: int, longest: float = np.inf
) -> Floats:
    """Return the start of the span, and the end of each step.

    Args:
        variation: How the loads and other values vary over the span.
        readings: The times at which the state is read.
        order: The order of the scheme.
        longest: A limit on the length of the steps.
    """
    (start, end), jumps = variation.span, variation.jumps
    factor, slack = 1 if order == 2 else FIRST_ORDER_FACTOR, variation.slack
    share = 1 / (factor * STEPS_PER_RANGE)
    # The state at a jump must be as accurate as one that is read, since it may last.
    readings = np.unique(np.concatenate([readings, jumps, [end]]))
    longest = min(longest, (end - start) / (factor * LEAST_STEPS))
    times = np.append(jumps, end)
    needed = np.full(len(jumps), np.inf)  # the length that a jump or a fast load asks of each step
    while len(times) <= MOST_STEPS:
        starts, lengths = times[:-1], np.diff(times)
        following = readings[np.searchsorted(readings[:-1], starts + slack)]
        enough = np.maximum((following - starts) / (factor * STEPS_TO_READING), slack)
        # A load keeps its total, so it needs short steps only near a reading. Other values do not.
        shortest = np.where(np.isin(starts, jumps), enough, np.inf)
        for functions, least in (variation.loads, enough), (variation.others, slack):
            for function in functions:
                shortest = np.where(function.exceeds(share, times, readings), least, shortest)
        needed = np.minimum(needed, np.maximum(lengths / 2, shortest))
        growth = (starts - start) / (factor * STEPS_PER_DOUBLING)
        allowed = np.minimum(np.minimum.accumulate(needed - growth) + growth, longest)
        if not (split := lengths > allowed + slack).any():
            return times
        times = np.sort(np.append(times, (starts + lengths / 2)[split]))
        needed = np.repeat(needed, 1 + split)
    raise ModelError(
        f"The sources and conditions vary so often that they need over {MOST_STEPS:,} steps of "
        "time. Shorten the run, smooth them, or give time.steps."
    )
