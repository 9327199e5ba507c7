"""A tank's readings, simulated from a known conductivity."""

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats
from resesop.case.tank import TankCase
from resesop.data.measurements import Discretizer, Measurements
from resesop.data.simulation import Simulation
from resesop.families.tank.instrument import Instrument
from resesop.families.tank.readings import TankData, standard_protocol
from resesop.families.tank.setup import make_model, tank_mesh
from resesop.problem.unknowns import make_parameters


def simulated(case: TankCase, domain: Domain) -> Measurements:
    """Simulate the readings of the standard injections. Collective."""
    tank = standard_protocol(case.electrodes)
    model = _model(case, domain, tank)
    simulation = Simulation(
        model,
        Discretizer(
            lambda other, _times: _model(case, other, tank, model.impedances),
            lambda section: tank_mesh(section, case.electrodes),
        ),
        tank.labels,
        "electrodes",
    )
    return simulation.measurements(case)


def _model(
    case: TankCase, domain: Domain, tank: TankData, impedances: Floats | None = None
) -> ElectrodeModel:
    """Return a model of the readings, or with a reference of their change from the start."""
    assert case.synthetic is not None
    model = make_model(case, make_parameters(case, domain), tank.vectors(), impedances)
    resistance = model.resistance_at(model.parameters.start())
    zero = resistance if case.synthetic.reference else 0.0
    model.observe(Instrument.of(tank, resistance).operator(), zero)
    return model
