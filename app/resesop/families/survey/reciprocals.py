"""Readings that must agree: repeats, and reciprocals, whose two dipoles have changed roles."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.errors import InputError
from resesop.inputs.surveys import SurveyFile

logger = logging.getLogger(__name__)

# Two files have the same electrode where they differ by less than this share of the line's length.
SAME_PLACE = 1e-3


@dataclass(frozen=True)
class Averages:
    """Readings, averaged over the groups that must agree.

    Attributes:
        group_of: The group of each reading. Groups are in the order of their first readings.
        first: The first reading of each group.
        values: Each group's mean, in which the two directions count alike.
        differences: Between the two directions, as a share of their size; NaN if there is one.
    """

    group_of: Indices
    first: Indices
    values: Floats
    differences: Floats


def averages(electrodes: Indices, values: Floats) -> Averages:
    """Average values that, like apparent resistivities, do not depend on the electrodes' order."""
    dipoles = np.sort(electrodes.reshape(-1, 2, 2), axis=2) @ [electrodes.max() + 2, 1]
    _, first, group_of = np.unique(
        np.sort(dipoles, axis=1), axis=0, return_index=True, return_inverse=True
    )
    first, group_of = np.sort(first), first.argsort().argsort()[group_of]
    slots = 2 * group_of + (dipoles[:, 0] > dipoles[:, 1])
    sums, counts = (np.bincount(slots, each, 2 * len(first)) for each in (values, None))
    with np.errstate(invalid="ignore"):
        both = (sums / counts).reshape(-1, 2)
        differences = np.abs(both[:, 0] - both[:, 1]) / np.abs(both).mean(axis=1)
    return Averages(group_of, first, np.nanmean(both, axis=1), differences)


def joined(file: SurveyFile, other: SurveyFile) -> SurveyFile:
    """Append the rows of a reciprocal run, mirrored if they agree better that way."""
    shared = [name for name in file.values if name in other.values]
    if not (quantity := next((name for name in ("resistance", "rhoa") if name in shared), None)):
        raise InputError(
            f"Of {file.path} and {other.path}, one has resistances and the other apparent "
            "resistivities. Export both alike."
        )
    values = {name: np.r_[file.values[name], other.values[name]] for name in shared}
    choices = []
    for mirrored in False, True:
        if (numbers := _renumbered(file, other, mirrored)) is not None:
            both = np.vstack([file.numbers, numbers])
            differences = averages(both, np.abs(np.nan_to_num(values[quantity]))).differences
            if np.isfinite(differences).any():
                choices.append((np.nanmedian(differences), mirrored, both))
    if not choices:
        raise InputError(
            f"{other.path} has no reciprocal of a reading in {file.path}, or has other electrodes. "
            "Check data.reciprocal."
        )
    _, mirrored, both = min(choices, key=lambda choice: choice[:2])
    if mirrored:
        logger.info("%s is mirrored, as its cables were evidently reversed.", other.path)
    return replace(file, numbers=both, rows=np.r_[file.rows, other.rows], values=values)


def _renumbered(file: SurveyFile, other: SurveyFile, mirrored: bool) -> Indices | None:
    """Return the other file's readings with the first one's numbers, if it has them all."""
    own, others = (
        np.arange(1.0, each.numbers.max() + 1) if each.positions is None else each.positions[:, 0]
        for each in (file, other)
    )
    distances = np.abs((own.min() + own.max() - others if mirrored else others)[:, None] - own)
    if distances.min(axis=1).max() > SAME_PLACE * np.ptp(own):
        return None
    return np.r_[0, distances.argmin(axis=1) + 1][other.numbers]
