"""Values of the state: at points, on a boundary or everywhere."""

import logging

from mpi4py import MPI

from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from resesop.case.points import PointsCase
from resesop.data.measurements import Measurements
from resesop.families.points.measured import measured
from resesop.families.points.simulated import simulated
from resesop.problem.meshes import make_mesh
from resesop.problem.physics import make_equation, make_parameters

logger = logging.getLogger(__name__)


def build(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Build the model, and read or simulate its data. Collective."""
    domain = Domain(comm, on_root(comm, lambda: make_mesh(case.mesh)))
    parameters = make_parameters(case, domain)
    equation = make_equation(case, parameters)
    measurements = (measured if case.data else simulated)(case, equation, parameters)
    for name in case.unknown_names if case.calibration.background else []:
        level = measurements.calibration[f"background_{name}"]
        logger.info("The background of %s is %.6g.", name, level)
    return measurements
