"""Electrical impedance tomography: from electrodes and their readings to an inverse problem."""

from mpi4py import MPI

from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from resesop.case.schema import Case
from resesop.data.measurements import Measurements
from resesop.families.tank.measured import measured_tank
from resesop.families.tank.setup import tank_mesh
from resesop.families.tank.simulated import simulated_tank

__all__ = ["tank_measurements"]


def tank_measurements(case: Case, comm: MPI.Comm) -> Measurements:
    """Collective."""
    electrodes = case.electrodes
    assert electrodes is not None
    domain = Domain(comm, on_root(comm, lambda: tank_mesh(case.mesh, electrodes)))
    return (measured_tank if case.data else simulated_tank)(case, domain)
