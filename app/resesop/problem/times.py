"""The steps of time that a case describes."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, histories_of
from pde_models.forward.conditions import Experiment
from pde_models.forward.step_choice import chosen_times
from pde_models.forward.time_grid import subdivided
from pde_models.geometry.mesh_data import Floats
from resesop.case.equation import EquationCase
from resesop.case.time import MOST_STEPS
from resesop.errors import InputError

# The shortest step, as a share of the largest time. Rounding would distort a shorter one.
SHORTEST_STEP = 1e-13
# A shape that moves is followed at about this many nodes.
PROBES = 8


def make_times(
    case: EquationCase, histories: Iterable[Formula], readings: Floats, order: int
) -> Floats:
    """Return the start and the end of each step.

    Args:
        case: A case that has [time].
        histories: The functions of time on which its experiments depend.
        readings: The times at which the state is read.
        order: That of the scheme.
    """
    section = case.time
    assert section is not None
    start, end = section.first, section.last
    end = float(readings.max(initial=start)) if end is None else end
    if end <= start:
        raise InputError(f"No reading is later than the start, {start:g}. Give time.end.")
    if section.steps is None:
        times = chosen_times(
            (start, end), readings, histories, order, _longest_step(case, readings)
        )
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


def histories_in(experiments: Sequence[Experiment], domain: Domain) -> Iterator[Formula]:
    """Yield the functions of time on which the experiments depend. Collective."""
    probes = domain.on_whole_mesh(lambda mesh: mesh.points[:: len(mesh.points) // PROBES + 1])
    # Experiments share the profiles of equal values.
    profiles = {id(each): each for experiment in experiments for each in experiment.profiles()}
    return (history for each in profiles.values() for history in histories_of(each, probes))


def _spanning(lengths: Floats, start: float, end: float) -> Floats:
    """Return the times of steps that are in proportion to these lengths."""
    sums = np.append(0, np.cumsum(lengths))
    return np.interp(sums, sums[[0, -1]], [start, end])


def _longest_step(case: EquationCase, readings: Floats) -> float:
    """An unknown function of time may vary as fast as the readings can show."""
    gaps = np.diff(np.unique(readings))
    seeks_history = any(unknown.space == "time" for unknown in case.unknown)
    return float(np.median(gaps)) if seeks_history and len(gaps) else np.inf
