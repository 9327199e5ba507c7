"""Messages on the discretization error: its causes, how to lower it, or why it is not checked."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from resesop.case.equation import EquationCase
from resesop.running.checks.budget import LARGEST_SHARE
from resesop.running.checks.defect import Axis, Defect
from resesop.running.job import Job

logger = logging.getLogger(__name__)

# A cause is named if its error is at least this share of the largest.
NOTABLE_SHARE = 0.3
# The most sources and fluxes that are named.
MOST_NAMED = 3
# What each cause is called.
NAMES: dict[Axis, str] = {"mesh": "the mesh", "time": "the time step"}


def causes(job: Job, defect: Defect, tolerable: float) -> str:
    """Name the main causes, with settings that should bring the error down to `tolerable`."""
    largest, sentences = max(defect.parts.values()), list[str]()
    for axis, size in sorted(defect.parts.items(), key=lambda part: -part[1]):
        if size >= NOTABLE_SHARE * largest:
            sentences += (
                _of_mesh(job, defect) if axis == "mesh" else _of_time(job, size / tolerable)
            )
    return " ".join(sentences)


def warn_of_skipped(defect: Defect) -> None:
    for axis in defect.skipped:
        if failure := defect.failures.get(axis):
            logger.warning(
                "The error of %s is not checked, as another level failed: %s", NAMES[axis], failure
            )
        else:
            logger.warning(
                "The error of %s is not checked, as that would slow the run by more than %.0f %%. "
                "Set checks.discretization to true to check it, or to false to go without.",
                *(NAMES[axis], 100 * LARGEST_SHARE),
            )


def _of_mesh(job: Job, defect: Defect) -> Iterator[str]:
    narrow = [load.name for load in job.model.equation.narrow_loads if load.in_space]
    yield f"The mesh is too coarse{_naming(narrow)}."
    if failure := defect.failures.get("mesh"):
        yield f"Grade it towards sources and sensors, as refining all of it fails: {failure}"
    elif job.refines_itself:
        yield "A run refines it once the iteration has ended."
    else:
        yield 'Set mesh.refine = "auto", or use a finer mesh.'


def _of_time(job: Job, excess: float) -> Iterator[str]:
    equation, sensors = job.model.equation, job.measurements.sensors
    brief = [load.name for load in equation.narrow_loads if load.in_time]
    yield f"The time steps are too long{_naming(brief)}."
    if sensors is not None:
        early = np.count_nonzero(
            (equation.times[0] < sensors.time) & (sensors.time < equation.times[1])
        )
        if early:
            yield f"{early:,} of {len(sensors.time):,} readings lie within the first step."
    time = job.case.time if isinstance(job.case, EquationCase) else None
    halvings = max(1, math.ceil(math.log2(excess) / equation.scheme.order))
    if time and (time.refine or time.growth > 1 or not isinstance(time.steps, int)):
        yield f"Set time.refine = {time.refine + halvings}."
    else:
        count = 2**halvings * len(equation.steps)
        yield f"Raise time.steps to about {count}, or leave it out to have the steps chosen."


def _naming(loads: list[str]) -> str:
    if not loads:
        return ""
    others = f" and {len(loads) - MOST_NAMED} more" if len(loads) > MOST_NAMED else ""
    return f", above all for {', '.join(loads[:MOST_NAMED])}{others}"
