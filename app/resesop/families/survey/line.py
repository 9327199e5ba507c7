"""Place a survey's electrodes in the vertical plane of its line."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pde_models.families.quadrupoles import REMOTE, Quadrupoles
from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.case.survey import SurveyElectrodes
from resesop.errors import InputError
from resesop.inputs.memory_tables import TableSource
from resesop.inputs.surveys import SurveyFile, read_electrodes
from resesop.inputs.surveys.contents import is_remote

logger = logging.getLogger(__name__)

# An electrode is remote if it is this share of the line's length away from all others,
REMOTE_DISTANCE = 0.5
# and takes part in this share of the readings.
REMOTE_USE = 0.25
# A survey is 3D if an electrode is off the straight line by this share of its length,
FARTHEST_OFF_LINE = 0.15
# or if the way from electrode to electrode is this many times that length.
LONGEST_DETOUR = 1.2
# A line that is off by this share gets a warning.
CROOKED = 0.02
# Nominal positions lie on a grid if they miss it by less than this share of the spacing.
ON_GRID = 0.01


@dataclass(frozen=True, eq=False)
class Line:
    """A survey in its plane, with x along the line and y as the elevation.

    Attributes:
        path: The file that has the positions.
        survey: Its readings, and all electrodes that are not remote.
        numbers: The user's number of each of those.
        surface: The points of the ground besides the electrodes.
        true_resistances: Each reading on a half-space of 1 Ωm, with the electrodes where they
            were: on a crooked line, and with the remote ones at a finite distance.
    """

    path: TableSource
    survey: Quadrupoles
    numbers: Indices
    surface: Floats
    true_resistances: Floats

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring electrodes."""
        return usual_spacing(self.survey.positions)

    def numbers_of_readings(self) -> Indices:
        """Return the user's numbers of each reading's A, B, M and N, with 0 for a remote one."""
        return np.where(self.survey.indices == REMOTE, 0, self.numbers[self.survey.indices])

    def select(self, readings: Mask | Indices) -> "Line":
        survey = replace(self.survey, indices=self.survey.indices[readings])
        return replace(self, survey=survey, true_resistances=self.true_resistances[readings])


def make_line(file: SurveyFile, section: SurveyElectrodes | None) -> Line:
    """Return the file's line, with the positions that [electrodes] gives in place of its own."""
    section = section or SurveyElectrodes()
    path, surface = section.file or file.path, file.surface
    if section.file:
        positions, surface = _matched(file, section.file), surface[:0]
    elif section.spacing:
        positions, surface = _with_spacing(file, section.spacing)
    elif file.positions is None:
        raise InputError(
            f"{file.path} has no positions of electrodes. Give electrodes.file, or for level "
            "ground electrodes.spacing."
        )
    else:
        positions = file.positions
    indices = np.where(is_remote(positions)[file.numbers - 1], REMOTE, file.numbers - 1)
    kept = np.flatnonzero(_on_line(positions, indices))
    points = _in_plane(path, positions[kept], surface)
    # Several numbers may stand for one place, as when a cable is moved along the line.
    _, first, place_of = np.unique(
        points[: len(kept)].round(6), axis=0, return_index=True, return_inverse=True
    )
    index_of = np.full(len(positions) + 1, REMOTE)
    index_of[kept] = place_of
    return Line(
        path,
        Quadrupoles(points[first], index_of[indices]),
        kept[first] + 1,
        points[len(kept) :],
        Quadrupoles(positions, indices).flat_resistances(),
    )


def usual_spacing(positions: Floats) -> float:
    """Return the median distance from a place to the nearest other one."""
    return float(np.median(_to_nearest(np.unique(positions, axis=0))))


def _to_nearest(positions: Floats) -> Floats:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    return np.asarray(np.where(distances > 0, distances, np.inf).min(axis=1))


def _with_spacing(file: SurveyFile, spacing: float) -> tuple[Floats, Floats]:
    """Return the positions and the surface, stretched along the line."""
    if file.positions is None:
        return np.outer(np.arange(file.numbers.max()), [spacing, 0, 0]), file.surface
    finite = ~is_remote(file.positions)
    factor = spacing / usual_spacing(file.positions[finite] * [1, 1, 0])
    stretch = np.array([factor, factor, 1])
    return file.positions * np.where(finite[:, None], stretch, 1), file.surface * stretch


def _matched(file: SurveyFile, path: Path) -> Floats:
    """Return the position in the table of electrodes for each of the survey's numbers."""
    given = read_electrodes(path)
    if file.positions is None or file.is_numbered:
        if file.numbers.max() > len(given):
            row = file.rows[(file.numbers > len(given)).any(axis=1)][0]
            raise InputError(
                f"{file.path} has electrodes up to {file.numbers.max()}, first beyond the "
                f"{len(given)} of {path} in row {row}. List every electrode there."
            )
        return given
    if len(given) == len(file.positions):
        return given
    given = given[~is_remote(given)]
    if len(given) == len(file.positions):
        return given
    # The survey may leave some electrodes unused.
    nominal = file.nominal_positions
    assert nominal is not None
    steps = np.linalg.norm(nominal - nominal[0], axis=1) / _to_nearest(nominal).min()
    if np.abs(steps - steps.round()).max() < ON_GRID and round(steps.max()) + 1 == len(given):
        return given[steps.round().astype(int)]
    raise InputError(
        f"{path} has {len(given)} electrodes, but {file.path} uses {len(file.positions)}. List "
        "those in their order along the line, or all from the first to the last of them."
    )


def _on_line(positions: Floats, indices: Indices) -> Mask:
    """Tell which electrodes are not remote."""
    finite = ~is_remote(positions)
    use = np.bincount(indices[indices != REMOTE], minlength=len(positions)) / len(indices)
    nearest = np.full(len(positions), np.inf)
    nearest[finite] = _to_nearest(positions[finite])
    usual = finite & (use < REMOTE_USE)
    # On a short line every electrode is used often.
    extent = np.ptp(positions[usual], axis=0).max() if usual.sum() > 1 else np.inf
    return np.asarray(usual | (finite & (nearest <= REMOTE_DISTANCE * extent)))


def _in_plane(path: TableSource, electrodes: Floats, surface: Floats) -> Floats:
    """Return the distance along the line and the elevation of the electrodes, then the surface."""
    points = np.vstack([electrodes, surface])
    if not np.ptp(electrodes[:, 1]):
        return points[:, ::2]
    middle = electrodes[:, :2].mean(axis=0)
    axes = np.linalg.svd(electrodes[:, :2] - middle, full_matrices=False)[2]
    along, across = axes @ (points[:, :2] - middle).T
    along *= np.sign(along[len(electrodes) - 1] - along[0]) or 1
    order = along[: len(electrodes)].argsort()
    way = np.r_[0, np.linalg.norm(np.diff(electrodes[order, :2], axis=0), axis=1).cumsum()]
    length, off = np.ptp(along[order]), np.abs(across[order]).max()
    if off > FARTHEST_OFF_LINE * length or way[-1] > LONGEST_DETOUR * length:
        raise InputError(
            f"{path}: the electrodes are up to {off:.3g} m off a straight line, so this is a 3D "
            "survey, which is not supported. Invert each line from a file of its own."
        )
    if off > CROOKED * length:
        logger.warning(
            "%s: the line is up to %.3g m off a straight one, and is straightened. The section is "
            "less certain at its bends.",
            *(path, off),
        )
    logger.info("The section's x is the distance along the line from its first electrode.")
    x = along + np.interp(along, along[order], way - along[order])
    return np.column_stack([x, points[:, 2]])
