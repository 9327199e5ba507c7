"""A survey's readings, simulated from a known resistivity."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from resesop.case.survey import SurveyCase
from resesop.data.measurements import Columns, Evaluation, Measurements
from resesop.data.simulation import Simulator, predict_truth
from resesop.errors import InputError
from resesop.families.survey.arrays import standard_readings
from resesop.families.survey.data_file import as_data_file, electrode_states
from resesop.families.survey.line import Line
from resesop.families.survey.meshes import survey_mesh
from resesop.families.survey.records import records_of
from resesop.families.survey.setup import Models
from resesop.families.survey.summary import reading_columns, section_of, survey_summary
from resesop.inputs.surveys import SurveyFile, read_electrodes, read_survey


def simulated(case: SurveyCase, comm: MPI.Comm) -> Measurements:
    """Simulate the apparent resistivities, each with the same relative noise. Collective."""
    assert case.synthetic is not None
    line, noise = from_root(comm, lambda: _line(case)), case.synthetic.noise
    domain = Domain(comm, on_root(comm, lambda: survey_mesh(case.mesh, line)))
    models = Models(case, line, np.ones(1))
    if case.unknown[0].initial is None:
        free = models.with_defaults().on(domain)
        exact = free.observations.apparent_resistivities(predict_truth(case, free))
        models = replace(models, apparent=exact)
    model = models.on(domain)
    model.observations.weights /= (noise or 1.0) ** 2
    simulator = Simulator(model, models.discretizer(), dict, "survey", logarithmic=True)
    given = simulator.measurements(case)

    def readings(at: Evaluation) -> Columns:
        values, misfits = map(model.observations.to_all, (given.data, at.residual))
        errors = np.full(len(values), noise) if noise else None
        return reading_columns(line, np.exp(values), np.exp(values + misfits), -misfits, errors)

    section = domain.on_whole_mesh(partial(section_of, line=line))
    (unknown,) = model.parameters.unknowns
    inside = unknown.restrict(section.contains(unknown.dofs.points).astype(float))
    return replace(
        given,
        readings=readings,
        summarize=partial(survey_summary, line=line, facts={}),
        of_interest=model.parameters.join([inside.clip(max=1)]),
        named_states=partial(electrode_states, model, line),
        data_file=partial(as_data_file, case, domain, line),
    )


def _line(case: SurveyCase) -> Line:
    assert case.synthetic is not None
    if case.synthetic.scheme:
        file = read_survey(case.synthetic.scheme)
    else:
        assert case.electrodes is not None
        path = case.electrodes.file
        count = len(read_electrodes(path)) if path else case.electrodes.count or 0
        numbers = standard_readings(case.synthetic.array or ["dipole-dipole"], count)
        if not len(numbers):
            raise InputError(f"{path} has too few electrodes for a reading. Give four or more.")
        file = SurveyFile(Path("synthetic.array"), numbers, np.arange(len(numbers)) + 1, {})
    records = records_of(file, case.electrodes, [""] * len(file.rows))
    records.warn_of_dropped()
    return records.line.select(records.used)
