"""A tank's readings, simulated from a known conductivity."""

from petsc4py import PETSc

from pde_models.families.electrodes import ElectrodeModel
from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.refine import refine
from resesop.case.schema import Case
from resesop.data.measurements import Columns, Measurements
from resesop.families.points.simulated import simulate, with_noise
from resesop.families.tank.instrument import Instrument
from resesop.families.tank.readings import Frame, standard_frame
from resesop.families.tank.setup import make_model, tank_mesh
from resesop.problem.physics import make_parameters
from resesop.solver.spaces import norm


def simulated_tank(case: Case, domain: Domain) -> Measurements:
    """Collective."""
    section, electrodes = case.synthetic, case.electrodes
    assert section is not None and electrodes is not None
    frame = standard_frame(electrodes)
    model = _model(case, domain, frame)
    modelled = exact = simulate(case, model)
    if section.refine or section.mesh:
        mesh = on_root(
            domain.comm,
            lambda: (
                tank_mesh(section.mesh, electrodes)
                if section.mesh
                else refine(domain.whole, section.refine)
            ),
        )
        finer = _model(case, Domain(domain.comm, mesh), frame, model.impedances)
        exact = simulate(case, finer)
    data = with_noise(section, model.observations, exact)

    def readings(residual: PETSc.Vec) -> Columns:
        if domain.comm.rank > 0:
            return {}
        return frame.columns(data.array_r + residual.array_r) | {"value": data.array_r.copy()}

    delta = norm(model.observations, data - modelled)
    return Measurements(model, data, delta, "synthetic", "electrodes", readings)


def _model(
    case: Case, domain: Domain, frame: Frame, impedances: Floats | None = None
) -> ElectrodeModel:
    """Return a model of the readings, or with a reference of their change from the start."""
    assert case.synthetic is not None
    model = make_model(case, make_parameters(case, domain), frame.vectors(), impedances)
    resistance = model.resistance_at(model.parameters.start())
    zero = resistance if case.synthetic.reference else 0.0
    model.observe(Instrument.of(frame, resistance).operator(), zero)
    return model
