"""From the rows of a survey's file to the readings that are fitted."""

import logging
from dataclasses import dataclass

import numpy as np

from pde_models.families.quadrupoles import Quadrupoles
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.case.survey import SurveyCase
from resesop.families.survey.errors import Errors, survey_errors
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import depths_of
from resesop.families.survey.reciprocals import averages
from resesop.families.survey.records import Records

logger = logging.getLogger(__name__)

# Reciprocal readings are dropped if they differ by more than this share.
LARGEST_DIFFERENCE = 0.1
# Resistances have lost their signs if all are positive, though this share should be negative.
UNSIGNED = 0.05


@dataclass(frozen=True)
class Readings:
    """Apparent resistivities with their errors.

    Attributes:
        rows: The first row in the file of each.
        dropped: The names of the rows that are not used, by their reason.
        averaged: The number of rows that went into the mean of an earlier one.
    """

    line: Line
    rows: Indices
    values: Floats
    errors: Errors
    dropped: dict[str, list[str]]
    averaged: int


def clean_readings(case: SurveyCase, mesh: MeshData, records: Records, unit: Floats) -> Readings:
    """Average repeats and reciprocals, drop the bad ones, and find the others' errors.

    `unit` has one over the geometric factor of each of the records that is still used.
    """
    assert case.data is not None
    line, rows = records.line, records.used
    buried = case.mesh.is_given and bool(depths_of(mesh, line).any())
    values = _apparent_resistivities(records, unit, buried)
    means = averages(line.survey.indices[rows], values)
    disagree = means.differences > LARGEST_DIFFERENCE
    negative = ~(np.isfinite(means.values) & (means.values > 0))
    reason = f"they differ from their reciprocals by over {100 * LARGEST_DIFFERENCE:g} %"
    records.drop(rows[disagree[means.group_of]], reason)
    records.drop(rows[negative[means.group_of]], "their apparent resistivity is not positive")
    records.warn_of_dropped()
    good = ~(disagree | negative)
    first, values = rows[means.first[good]], means.values[good]
    if averaged := len(records.used) - len(first):
        logger.info("%d reciprocal or repeated readings are averaged with others.", averaged)
    columns = {name: column[first] for name, column in records.file.values.items()}
    resistances = values * np.abs(unit[means.first[good]])
    errors = survey_errors(case.data, resistances, means.differences[good], columns)
    rows = records.file.rows[first]
    return Readings(line.select(first), rows, values, errors, records.dropped(), averaged)


def _apparent_resistivities(records: Records, unit: Floats, buried: bool) -> Floats:
    file, rows, line = records.file, records.used, records.line.select(records.used)
    unit = unit * line.true_resistances / line.survey.flat_resistances()
    if "resistance" in file.values:
        return _with_signs_mended(records, file.values["resistance"][rows], unit) / unit
    # A file's apparent resistivities hold the factors of level ground, at its own positions.
    if buried:
        return file.values["rhoa"][rows]
    positions, flat = file.nominal_positions, line.true_resistances
    if positions is not None:
        flat = Quadrupoles(positions, file.numbers[rows] - 1).flat_resistances()
    return file.values["rhoa"][rows] * flat / unit


def _with_signs_mended(records: Records, resistances: Floats, unit: Floats) -> Floats:
    if (resistances > 0).all() and np.mean(unit < 0) > UNSIGNED:
        problem = "have no signs, and get those of their geometric factors"
        mended = resistances * np.sign(unit)
    elif np.mean(resistances * unit > 0) < 0.5:
        problem = "have the wrong sign, as if A and B were swapped, and are reversed"
        mended = -resistances
    else:
        return resistances
    logger.warning("%s: the resistances %s.", records.file.path, problem)
    return np.asarray(mended)
