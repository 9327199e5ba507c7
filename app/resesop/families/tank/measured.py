"""A tank's measured readings, with a model that is calibrated to them."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from resesop.case.schema import Case
from resesop.data.measurements import Columns, Measurements
from resesop.errors import InputError
from resesop.families.tank.calibration import fit_tank
from resesop.families.tank.comparison import compare, estimates_noise
from resesop.families.tank.instrument import Instrument
from resesop.families.tank.readings import Frame, dead_readings, read_frame
from resesop.families.tank.setup import free_parameters, make_model
from resesop.families.tank.whitening import Responses
from resesop.problem.physics import make_parameters


def measured_tank(case: Case, domain: Domain) -> Measurements:
    """Collective."""
    data, electrodes, comm = case.data, case.electrodes, domain.comm
    assert data is not None and electrodes is not None
    frame = from_root(comm, lambda: read_frame(data, electrodes))
    thorough = from_root(comm, lambda: estimates_noise(case, frame)) or case.calibration.instrument
    # Leaks and drifts involve every electrode, also those that no pattern does.
    patterns = np.eye(len(electrodes.names)) if thorough else frame.vectors()
    plain = make_model(case, free_parameters(case, domain), patterns)
    frame, factor = _calibrate(case, plain, frame)
    linearization = plain.linearize(plain.parameters.start() + math.log(factor))
    responses = Responses.of(linearization, plain) if thorough else None
    comparison = on_root(comm, lambda: compare(case, frame, plain.latest_resistance, responses))
    level, delta, source, facts = comm.bcast(comparison and comparison.summary())

    parameters = make_parameters(case, domain, factor / level)
    model = make_model(case, parameters, patterns, plain.impedances * level)
    zero = plain.latest_resistance * level
    model.observe(comparison.operator if comparison else None, zero)
    tank: dict[str, Any] = {}
    if case.calibration.background:
        initial = parameters.unknowns[0].initial
        tank["background_a"] = comm.allreduce(float(initial.sum())) / comm.allreduce(len(initial))
    if case.calibration.contacts:
        tank["contact_impedances"] = model.impedances.tolist()

    def readings(_residual: PETSc.Vec) -> Columns:
        return comparison.columns(model.latest_resistance - zero) if comparison else {}

    vector = model.observations.vector(comparison.data if comparison else np.zeros(0))
    return Measurements(
        model, vector, delta, source, "electrodes", readings, calibration=tank | facts
    )


def _calibrate(case: Case, model: ElectrodeModel, frame: Frame) -> tuple[Frame, float]:
    """Return the readings of live channels and the background's factor, and fit the contacts."""
    assert case.data is not None and case.electrodes is not None
    section = case.calibration
    expected = Instrument.of(frame, model.resistance_at(model.parameters.start())).readings
    large = np.abs(expected) >= np.quantile(np.abs(expected), 0.5)
    for path, values in (case.data.reference, frame.calm), (case.data.file, frame.value):
        if path and np.mean(np.sign(expected * values)[large]) < 0.5:
            raise InputError(
                f"The readings in {path} do not resemble those of a tank with these electrodes. "
                "Check the order of the electrodes and of the readings, and their sign."
            )
    frame = frame.only(~from_root(model.parameters.comm, lambda: dead_readings(frame, expected)))
    ideal = case.electrodes.contact_impedance is None
    return frame, fit_tank(
        model, frame, background=section.background, contacts=section.contacts, ideal=ideal
    )
