"""Choose steps of time from the times of the readings and from how the loads vary.

Steps end at each jump of a load. After a jump or the start they are short, as far as the next
reading needs that, and then grow in proportion to the time that has passed. They are made by
halving, so runs of them are equally long and share a factorization. All of this is heuristic.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pde_models.errors import ModelError
from pde_models.fem.profiles import Formula
from pde_models.forward.time_grid import step_lengths
from pde_models.geometry.mesh_data import Floats

# The length of the steps doubles after this many, at the soonest.
STEPS_PER_DOUBLING = 4
# No step need be shorter than the time to the next reading, divided by this.
STEPS_TO_READING = 12
# No step is longer than the whole span divided by this.
LEAST_STEPS = 16
# A load may change by its range divided by this within a step.
STEPS_PER_RANGE = 20
# A scheme of first order takes this many times the steps.
FIRST_ORDER_FACTOR = 8
# A load's range is found from its bounds in this many parts of the span.
RANGE_PARTS = 1024
# A load jumps if it changes as much within the span divided by 2 to this power.
JUMP_HALVINGS = 44
# A reading is at a jump if it follows within this share of the span.
SIMULTANEOUS = 1e-9
MOST_STEPS = 100_000

type Mask = NDArray[np.bool_]


def chosen_times(
    span: tuple[float, float],
    readings: Floats,
    histories: Iterable[Formula],
    order: int,
    longest: float = np.inf,
) -> Floats:
    """Return the start of the span, and the end of each step.

    Args:
        span: The first and the last time.
        readings: The times at which the state is read.
        histories: The functions of time alone on which loads and conditions depend.
        order: That of the scheme.
        longest: A limit on the length of the steps.
    """
    start, end = span
    factor = 1 if order == 2 else FIRST_ORDER_FACTOR
    slack, readings = SIMULTANEOUS * (end - start), np.unique(np.append(readings, span))
    loads = [_Load(history, span, factor * STEPS_PER_RANGE) for history in histories]
    times = np.unique(np.concatenate([[start], *(load.jumps() for load in loads)]))
    jumps = times[(np.diff(times, prepend=-np.inf) > slack) & (times < end - slack)]
    longest = min(longest, (end - start) / (factor * LEAST_STEPS))
    times = np.append(jumps, end)
    needed = np.full(len(jumps), np.inf)  # the length that a jump or a fast load asks of each step
    while len(times) <= MOST_STEPS:
        starts, lengths = times[:-1], np.diff(times)
        following = readings[np.searchsorted(readings[:-1], starts + slack)]
        shortest = np.maximum((following - starts) / (factor * STEPS_TO_READING), slack)
        fast = np.isin(starts, jumps)
        for load in loads:
            fast |= load.outruns(times, readings)
        needed = np.where(fast, np.minimum(needed, np.maximum(lengths / 2, shortest)), needed)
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


class _Load:
    """A function of time alone, which may change by its range divided by `parts` in a step."""

    def __init__(self, history: Formula, span: tuple[float, float], parts: int) -> None:
        self._history, self._span = history, span
        edges = np.linspace(*span, RANGE_PARTS + 1)
        values = np.concatenate(self._bounds(edges[:-1], edges[1:]))
        finite = values[np.isfinite(values)]
        self._allowed = np.ptp(finite) / parts if len(finite) else np.inf

    def jumps(self) -> Floats:
        """Return a time just before each jump, at which the earlier value still holds."""
        starts, ends = np.array(self._span)[:, None]
        for _ in range(JUMP_HALVINGS):
            middles = (starts + ends) / 2
            starts, ends = np.append(starts, middles), np.append(middles, ends)
            changes = self._changes(starts, ends)
            starts, ends = starts[changes], ends[changes]
            if len(starts) > MOST_STEPS:  # it oscillates, and `outruns` sees to that
                return starts[:0]
        return starts

    def outruns(self, times: Floats, readings: Floats) -> Mask:
        """Return in which steps it changes too much, apart from jumps at their ends."""
        lengths, knots = np.diff(times), self._history.knots
        margin = np.minimum(SIMULTANEOUS * np.ptp(self._span), lengths / 4)
        fast = self._changes(times[:-1] + margin, times[1:] - margin)
        if knots is None or len(knots) < 2:
            return fast
        # Between the rows of a noisy series, there is nothing to resolve.
        middles = times[:-1] + lengths / 2
        spacing = np.minimum(step_lengths(knots, middles) / 2, step_lengths(readings, middles))
        return fast & ((lengths > spacing) | (np.diff(np.searchsorted(knots, times)) > 1))

    def _changes(self, starts: Floats, ends: Floats) -> Mask:
        lower, upper = self._bounds(starts, ends)
        with np.errstate(invalid="ignore"):  # a branch of a formula need not be finite everywhere
            return np.isfinite(upper - lower) & (upper - lower > self._allowed)

    def _bounds(self, starts: Floats, ends: Floats) -> list[Floats]:
        assert self._history.bounds is not None
        nowhere = np.zeros((1, 3))
        bounds = self._history.bounds((nowhere, nowhere), (starts, ends))
        return [np.broadcast_to(each, starts.shape) for each in bounds]
