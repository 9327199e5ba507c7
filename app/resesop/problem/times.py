"""The steps of time that a case describes."""

from collections.abc import Sequence

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.fem.domain import Domain
from pde_models.forward.conditions import Experiment
from pde_models.forward.step_choice import chosen_times
from pde_models.forward.time_grid import subdivided
from pde_models.forward.variation import Variation
from pde_models.geometry.mesh_data import Floats
from resesop.case.equation import EquationCase
from resesop.case.time import MOST_STEPS
from resesop.errors import InputError

# The shortest step, as a share of the largest time. Rounding would distort a shorter one.
SHORTEST_STEP = 1e-13
# The least number of steps for an unknown function of time, if the readings suggest none.
STEPS_OF_A_HISTORY = 256


def make_times(
    case: EquationCase,
    experiments: Sequence[Experiment],
    domain: Domain,
    readings: Floats,
    order: int,
) -> Floats:
    """Return the start and the end of each step. Collective.

    `readings` has the times at which the state is read, and `order` is that of the scheme.
    """
    section = case.time
    assert section is not None
    start, end = section.first, section.last
    end = float(readings.max(initial=start)) if end is None else end
    if end <= start:
        raise InputError(f"No reading is later than the start, {start:g}. Give time.end.")
    if section.steps is None:
        variation = Variation(experiments, domain, (start, end))
        # Rank 0 alone chooses, so that rounding cannot make the ranks differ.
        longest = _longest_step(case, readings, end - start)
        times = from_root(domain.comm, lambda: chosen_times(variation, readings, order, longest))
    elif isinstance(section.steps, list):
        times = _spanning(section.listed_lengths(), start, end)
    elif section.growth > 1:
        times = _spanning(section.growth ** np.arange(-section.steps, 0.0), start, end)
    else:
        times = np.linspace(start, end, section.steps + 1)
    if len(times) - 1 > MOST_STEPS >> section.refine:
        raise InputError(f"time.refine makes over {MOST_STEPS:,} steps. Lower it.")
    times = subdivided(times, 2**section.refine)
    if (shortest := np.diff(times).min()) <= SHORTEST_STEP * np.abs(times).max():
        raise InputError(
            f"The shortest step of time is {shortest:.3g}, too short beside a time of {end:g}. "
            "Lower time.growth, time.steps or time.refine, or count the time from the start."
        )
    return times


def _spanning(lengths: Floats, start: float, end: float) -> Floats:
    """Return the times of steps that are in proportion to these lengths."""
    sums = np.append(0, np.cumsum(lengths))
    return np.interp(sums, sums[[0, -1]], [start, end])


def _longest_step(case: EquationCase, readings: Floats, span: float) -> float:
    """Limit the step to the readings' spacing if an unknown is a function of time."""
    if not any(unknown.space == "time" for unknown in case.unknown):
        return np.inf
    gaps = np.diff(np.unique(readings))
    return float(np.median(gaps)) if len(gaps) else span / STEPS_OF_A_HISTORY
