"""A survey's measured readings, as apparent resistivities with their errors."""

import logging
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.case.survey import SurveyCase
from resesop.data.measurements import Columns, Evaluation, Mask, Measurements, NoiseLevel
from resesop.data.noise import stated_level
from resesop.data.screening import screen
from resesop.families.survey.errors import Errors, survey_errors
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import depths_of, survey_mesh
from resesop.families.survey.reciprocals import averages
from resesop.families.survey.records import Records, apparent_resistivities, read_records
from resesop.families.survey.setup import discretizer, make_model, unit_resistances
from resesop.families.survey.summary import reading_columns, survey_summary

logger = logging.getLogger(__name__)

# Reciprocal readings are dropped if they differ by more than this share.
LARGEST_DIFFERENCE = 0.1


@dataclass(frozen=True)
class _Readings:
    """The readings that are fitted, with the first row in the file of each."""

    line: Line
    rows: Indices
    values: Floats
    errors: Errors
    dropped: dict[str, list[str]]
    averaged: int  # the number of rows that went into the mean of an earlier one


def measured(case: SurveyCase, comm: MPI.Comm) -> Measurements:
    """Read the survey, convert it with the geometric factors, and weigh it. Collective."""
    records = from_root(comm, lambda: read_records(case))
    domain = Domain(comm, on_root(comm, lambda: survey_mesh(case.mesh, records.line)))
    unit = unit_resistances(case, domain, records.line.select(records.used))
    data = domain.on_whole_mesh(lambda mesh: _cleaned(case, mesh, records, unit))
    line, errors, median = data.line, data.errors, float(np.median(data.values))
    model = make_model(case, domain, line, median)
    space = model.observations

    def measurements_of(kept: Mask) -> Measurements:
        assert case.data is not None
        space.weights = (kept / errors.shares**2)[space.layout.keys]

        def readings(at: Evaluation) -> Columns:
            predictions = data.values * np.exp(space.to_all(at.residual))
            columns = reading_columns(line, data.values, predictions, errors.shares)
            screened = {"outlier": ~kept} if case.calibration.drop_outliers else {}
            return columns | {"row": data.rows} | screened

        noise = stated_level(case.data, errors.shares, kept)
        facts = {"errors": errors.description, "averaged": data.averaged, "dropped": data.dropped}
        return Measurements(
            model,
            space.from_all(np.log(data.values)),
            NoiseLevel(noise.delta, errors.source, count=noise.count) if noise.count else noise,
            "survey",
            readings,
            discretizer=discretizer(case, line, median),
            dropped=sum(map(len, data.dropped.values())),
            summarize=partial(survey_summary, line=line, **facts),
        )

    count = len(data.values)
    screens = case.calibration.drop_outliers
    return measurements_of(screen(measurements_of, count) if screens else np.ones(count, bool))


def _cleaned(case: SurveyCase, mesh: MeshData, records: Records, unit: Floats) -> _Readings:
    """Average repeats and reciprocals, drop the bad ones, and find the others' errors."""
    assert case.data is not None
    line, rows = records.line, records.used
    values = apparent_resistivities(records, unit, buried=bool(depths_of(mesh, line).any()))
    means = averages(line.survey.indices[rows], values[rows])
    faults = {
        f"they differ from their reciprocals by over {100 * LARGEST_DIFFERENCE:g} %": (
            means.differences > LARGEST_DIFFERENCE
        ),
        "their apparent resistivity is not positive": ~(means.values > 0),
    }
    for reason, groups in faults.items():
        records.drop(rows[groups[means.group_of]], reason)
    records.warn_of_dropped()
    good = np.flatnonzero(~np.any(list(faults.values()), axis=0))
    first, values = rows[means.first[good]], means.values[good]
    if averaged := len(records.used) - len(first):
        logger.info("%d reciprocal or repeated readings are averaged with others.", averaged)
    columns = {name: column[first] for name, column in records.file.values.items()}
    resistances = values * np.abs(unit[means.first[good]])
    errors = survey_errors(case.data, resistances, means.differences[good], columns)
    rows = records.file.rows[first]
    return _Readings(line.select(first), rows, values, errors, records.dropped(), averaged)
