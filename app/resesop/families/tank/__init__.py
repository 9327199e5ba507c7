"""Electrical impedance tomography: from electrodes and their readings to an inverse problem."""

from mpi4py import MPI

from pde_models.fem.collective import on_root
from pde_models.fem.domain import Domain
from resesop.case.tank import TankCase
from resesop.data.measurements import Measurements


def build(case: TankCase, comm: MPI.Comm) -> Measurements:
    """Build the electrode model, and read or simulate its data. Collective."""
    # Imported here, since they load much of SciPy, which other families do not need.
    from resesop.families.tank.measured import measured
    from resesop.families.tank.setup import tank_mesh
    from resesop.families.tank.simulated import simulated

    domain = Domain(comm, on_root(comm, lambda: tank_mesh(case.mesh, case.electrodes)))
    return (measured if case.data else simulated)(case, domain)
