"""A tank's readings, simulated from a known conductivity."""

from dataclasses import replace
from functools import partial

import numpy as np

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import from_root
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats
from resesop.case.tank import TankCase
from resesop.data.measurements import Columns, Discretizer, Evaluation, Measurements, NoiseLevel
from resesop.data.simulation import Simulator
from resesop.families.tank.data_file import as_data_file, injection_states
from resesop.families.tank.instrument import Instrument
from resesop.families.tank.readings import TankData, read_tank_data, standard_protocol
from resesop.families.tank.setup import make_model, tank_mesh
from resesop.problem.unknowns import make_parameters


def simulated(case: TankCase, domain: Domain) -> Measurements:
    """Simulate the readings of the standard injections. Collective."""
    tank = standard_protocol(case.electrodes)
    model = _model(case, domain, tank)
    simulator = Simulator(
        model,
        Discretizer(
            lambda other, _times: _model(case, other, tank, model.impedances),
            lambda section: tank_mesh(section, case.electrodes),
        ),
        tank.labels,
        "electrodes",
    )

    def data_file(readings: Columns) -> Columns:
        if case.synthetic and case.synthetic.reference:  # A file holds more than the changes.
            start = model.resistance_at(model.parameters.start())
            readings = readings | {"value": readings["value"] + _readings_of(tank, start)}
        return as_data_file(tank, {}, readings)

    states = partial(injection_states, model, tank)
    return replace(simulator.measurements(case), named_states=states, data_file=data_file)


def as_recorded(case: TankCase, domain: Domain) -> Measurements:
    """Return the model of a file's readings, without calibration or checks. Collective."""
    section = case.data
    assert section is not None
    tank = from_root(domain.comm, lambda: read_tank_data(section, case.electrodes))
    model = _model(case, domain, tank)

    def readings(at: Evaluation) -> Columns:
        predictions = _readings_of(tank, model.resistance(at.linearization.states))
        # Each injection's offset against ground is unknown, and is taken from the data.
        predictions = tank.value - tank.offsets.remove(tank.value - predictions)
        columns = tank.labels() | {"value": tank.value, "prediction": predictions}
        return columns | ({} if tank.sigma is None else {"sigma": tank.sigma})

    return Measurements(
        model,
        model.observations.zeros(),
        NoiseLevel(),
        "electrodes",
        readings,
        named_states=partial(injection_states, model, tank),
        data_file=partial(as_data_file, tank, section.columns),
    )


def _readings_of(tank: TankData, resistance: Floats) -> Floats:
    return np.asarray((tank.currents @ resistance @ tank.patterns.T)[tank.injection, tank.pattern])


def _model(
    case: TankCase, domain: Domain, tank: TankData, impedances: Floats | None = None
) -> ElectrodeModel:
    """Return a model of the readings, or with a reference of their change from the start."""
    model = make_model(case, make_parameters(case, domain), tank.vectors(), impedances)
    resistance = model.resistance_at(model.parameters.start())
    zero = resistance if case.synthetic and case.synthetic.reference else 0.0
    model.observe(Instrument.of(tank, resistance).operator(), zero)
    return model
