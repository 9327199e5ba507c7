"""A tank's measured readings, with a model that is calibrated to them."""

import logging
import math
from functools import partial
from typing import Any

import numpy as np

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from resesop.case.tank import TankCase
from resesop.data.measurements import Columns, Discretizer, Evaluation, Measurements
from resesop.families.tank.calibration import fit_tank
from resesop.families.tank.channels import prepared
from resesop.families.tank.comparison import compare, will_estimate_noise
from resesop.families.tank.data_file import injection_states
from resesop.families.tank.plausibility import check_plausibility
from resesop.families.tank.readings import read_tank_data
from resesop.families.tank.setup import free_parameters, make_model, tank_mesh
from resesop.families.tank.surveys import warn_of_survey
from resesop.families.tank.whitening import Responses
from resesop.problem.unknowns import make_parameters

logger = logging.getLogger(__name__)

REFERENCE_FITS = ("background", "contacts", "instrument")


def measured(case: TankCase, domain: Domain) -> Measurements:
    """Read the data, calibrate the model to them, and weigh them by their noise. Collective."""
    case = _without_unused_fits(case)
    section, comm = case.data, domain.comm
    assert section is not None
    domain.on_whole_mesh(lambda mesh: warn_of_survey(case, mesh))
    tank = from_root(comm, lambda: read_tank_data(section, case.electrodes))
    estimates_noise = from_root(comm, lambda: will_estimate_noise(case, tank))
    needs_responses = estimates_noise or case.calibration.instrument
    # Leaks and drifts involve every electrode, including those that are in no pattern.
    patterns = np.eye(len(case.electrodes.names)) if needs_responses else tank.vectors()
    background = make_model(case, free_parameters(case, domain), patterns)
    uncalibrated = background.resistance_at(background.parameters.start())
    tank = from_root(comm, lambda: prepared(case, tank, uncalibrated))
    factor = fit_tank(
        background,
        tank,
        background=case.calibration.background,
        contacts=case.calibration.contacts,
        ideal=case.electrodes.contact_impedance is None,
    )
    start = background.linearize(background.parameters.start() + math.log(factor))
    responses = Responses.of(start, background) if needs_responses else None
    comparison = on_root(comm, lambda: compare(case, tank, start.resistance, responses))
    on_root(
        comm, lambda: check_plausibility(case, comparison, uncalibrated) if comparison else None
    )
    level, noise, facts = comm.bcast(comparison and comparison.summary())

    start_resistance, impedances = start.resistance * level, background.impedances * level

    def model_on(domain: Domain, _times: object = None) -> ElectrodeModel:
        parameters = make_parameters(case, domain, factor / level)
        model = make_model(case, parameters, patterns, impedances)
        model.observe(comparison.operator if comparison else None, start_resistance)
        return model

    model = model_on(domain)

    def readings(at: Evaluation) -> Columns:
        # The residual holds only combinations of the readings, so they are predicted from T.
        resistance = model.resistance(at.linearization.states)
        return comparison.columns(resistance - start_resistance) if comparison else {}

    data = model.observations.vector(comparison.data if comparison else np.zeros(0))
    # Fitted contacts and instruments take up the mesh's error at the start, as a reference does.
    fits_changes = (
        bool(section.reference) or case.calibration.contacts or case.calibration.instrument
    )
    discretizer = Discretizer(model_on, lambda mesh: tank_mesh(mesh, case.electrodes), fits_changes)
    facts = _fitted_values(case, model) | facts
    return Measurements(
        model,
        data,
        noise,
        "electrodes",
        readings,
        facts,
        discretizer=discretizer,
        named_states=partial(injection_states, model, tank),
    )


def _fitted_values(case: TankCase, model: ElectrodeModel) -> dict[str, Any]:
    """Return the background and the impedances for the summary, where they were fitted."""
    facts: dict[str, Any] = {}
    if case.calibration.background:
        initial, comm = model.parameters.unknowns[0].initial, model.parameters.comm
        facts["background_a"] = comm.allreduce(float(initial.sum())) / comm.allreduce(len(initial))
    if case.calibration.contacts:
        facts["contact_impedances"] = model.impedances.tolist()
    return facts


def _without_unused_fits(case: TankCase) -> TankCase:
    """Turn off the fits to the reference if it is normalized, which leaves nothing to fit."""
    fits = [key for key in REFERENCE_FITS if getattr(case.calibration, key)]
    if not (case.calibration.normalize and fits):
        return case
    logger.warning(
        "With calibration.normalize the gains absorb what these would fit: %s. They are not "
        "fitted, and the image is relative to unknown.initial. Leave them out.",
        ", ".join(f"calibration.{key}" for key in fits),
    )
    calibration = case.calibration.model_copy(update=dict.fromkeys(fits, False))
    return case.model_copy(update={"calibration": calibration})
