"""A survey's measured readings, as the logarithms of apparent resistivities."""

import logging
import math
from functools import partial

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats
from resesop.case.survey import SurveyCase, SurveyData
from resesop.data.measurements import Columns, Evaluation, Measurements, NoiseLevel
from resesop.data.outliers import warn_of_faults
from resesop.families.survey.data_file import as_data_file, electrode_states
from resesop.families.survey.errors import Errors
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import survey_mesh
from resesop.families.survey.readings import clean_readings
from resesop.families.survey.records import read_records
from resesop.families.survey.setup import Models, unit_resistances
from resesop.families.survey.summary import reading_columns, survey_summary
from resesop.families.survey.trial import Trial, run_trial

logger = logging.getLogger(__name__)

# On a mesh from the electrodes, the error is negligible if the start's residual is below this
# multiple of δ. On field surveys it was below 1 % of that residual.
CHECKED_FROM = 50.0
# Stated errors are too low if the readings can be fitted only to this multiple of them.
TOO_LOW = 1.15
# Errors that nobody stated are raised as far as needed, but the least of them not above this.
LARGEST_ERROR = 0.2
# If more than this share of the readings are outliers, the model does not describe the survey.
MOST_OUTLIERS = 0.2


def measured(case: SurveyCase, comm: MPI.Comm) -> Measurements:
    """Read the survey, convert it with the geometric factors, and weigh it. Collective."""
    assert case.data is not None
    records = from_root(comm, lambda: read_records(case))
    domain = Domain(comm, on_root(comm, lambda: survey_mesh(case.mesh, records.line)))
    unit = unit_resistances(case, domain, records.line.select(records.used))
    data = domain.on_whole_mesh(lambda mesh: clean_readings(case, mesh, records, unit))
    models, values = Models(case, data.line, data.values), data.values
    trial, screens = Trial(np.ones(len(values), bool), 1.0), case.calibration.drop_outliers is True
    if screens:
        trial = run_trial(models.with_defaults().on(domain), values, data.errors.shares)
    errors, noise = _noise(case.data, data.errors, trial)
    model = models.on(domain)
    space = model.observations
    space.weights = (trial.kept / errors.shares**2)[space.layout.keys]
    logarithms = space.from_all(np.log(values))

    def readings(at: Evaluation) -> Columns:
        predictions = space.apparent_resistivities(logarithms + at.residual)
        misfits = -space.to_all(at.residual)
        columns = reading_columns(data.line, values, predictions, misfits, errors.shares)
        columns["row"] = data.rows
        if screens and comm.rank == 0:
            warn_of_faults(
                columns, np.zeros_like(trial.kept), ~trial.kept, _advice(data.line, trial)
            )
        return columns | ({"outlier": ~trial.kept} if screens else {})

    check = case.mesh.is_given or _signal(values, errors) > CHECKED_FROM * (noise.delta or 0)
    facts = {"errors": errors.description, "averaged": data.averaged, "dropped": data.dropped}
    return Measurements(
        model,
        logarithms,
        noise,
        "survey",
        readings,
        discretizer=models.discretizer(check),
        dropped=sum(map(len, data.dropped.values())),
        summarize=partial(survey_summary, line=data.line, facts=facts),
        named_states=partial(electrode_states, model, data.line),
        data_file=partial(as_data_file, case, domain, data.line),
    )


def _noise(section: SurveyData, errors: Errors, trial: Trial) -> tuple[Errors, NoiseLevel]:
    """Return the errors and δ. If they cannot be met, raise them, or else give δ a floor."""
    count = int(trial.kept.sum())
    delta, reachable = math.sqrt(count), trial.level * math.sqrt(count)
    if (share := 1 - trial.kept.mean()) > MOST_OUTLIERS:
        logger.warning(
            "%.0f %% of the readings are outliers, too many to trust the others. Check the order "
            "and the positions of the electrodes.",
            100 * share,
        )
        return errors, NoiseLevel(delta, errors.source, reachable, count)
    if section.delta is not None:
        too_low = trial.level > 1 and reachable > TOO_LOW * section.delta
        return errors, NoiseLevel(section.delta, "given", reachable if too_low else None)
    stated = NoiseLevel(delta, errors.source, count=count)
    if trial.level == 1 or (errors.is_stated and trial.level <= TOO_LOW):
        return errors, stated
    raises = not errors.is_stated and trial.level * errors.shares.min() <= LARGEST_ERROR
    logger.warning(
        "The readings can be fitted only to %.2g times their errors, which are %s. %s Check the "
        "electrodes' positions. Ground that changes across the line has this effect too.",
        trial.level,
        errors.description,
        "The errors are raised by that factor." if raises else "The run stops there.",
    )
    if raises:
        return errors.raised(trial.level), stated
    return errors, NoiseLevel(delta, errors.source, reachable, count)


def _advice(line: Line, trial: Trial) -> str:
    """Name an electrode if half of the outliers, and a third of its own readings, agree on it."""
    numbers = line.numbers_of_readings()
    bad, every = (
        np.bincount(each.ravel(), minlength=numbers.max() + 1)[1:]
        for each in (numbers[~trial.kept], numbers)
    )
    worst = bad.argmax()
    if 2 * bad[worst] < np.sum(~trial.kept) or 3 * bad[worst] < every[worst]:
        return "They are left out."
    return (
        f"They are left out. Electrode {worst + 1} takes part in {bad[worst]}: if it was faulty, "
        "add it to electrodes.ignore."
    )


def _signal(values: Floats, errors: Errors) -> float:
    """Return the residual of uniform ground."""
    return float(np.linalg.norm(np.log(values / np.median(values)) / errors.shares))
