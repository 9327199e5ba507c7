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
    from resesop.families.tank.simulated import simulated

    return (measured if case.data else simulated)(case, _domain(case, comm))


def build_unchecked(case: TankCase, comm: MPI.Comm) -> Measurements:
    """Do as `build`, but take measured readings as the file has them. Collective."""
    from resesop.families.tank.simulated import as_recorded

    return as_recorded(case, _domain(case, comm)) if case.data else build(case, comm)


def _domain(case: TankCase, comm: MPI.Comm) -> Domain:
    from resesop.families.tank.setup import tank_mesh

    return Domain(comm, on_root(comm, lambda: tank_mesh(case.mesh, case.electrodes)))
