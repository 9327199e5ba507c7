"""Electrical impedance tomography: from electrodes and their readings to an inverse problem."""

from mpi4py import MPI

from pde_models.collective import on_root
from pde_models.domain import Domain
from resesop.case.schema import Case
from resesop.problem.measurements import Measurements
from resesop.problem.tank.measured import measured_tank
from resesop.problem.tank.simulated import simulated_tank
from resesop.problem.tank.vessel import tank_mesh

__all__ = ["tank_measurements"]


def tank_measurements(case: Case, comm: MPI.Comm) -> Measurements:
    """Collective."""
    electrodes = case.electrodes
    assert electrodes is not None
    domain = Domain(comm, on_root(comm, lambda: tank_mesh(case.mesh, electrodes)))
    return (measured_tank if case.data else simulated_tank)(case, domain)
