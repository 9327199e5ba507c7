"""Free the PETSc objects of finished models, so that one process can run any number of them.

In parallel, PETSc frees a dropped object only when all ranks ask for it on the object's own
communicator. DOLFINx's matrices live on their mesh's, and each holds a few of the two thousand
that MPI has.
"""

import gc

from mpi4py import MPI

from petsc4py import PETSc

_communicators: list[PETSc.Comm] = []


def track(comm: MPI.Comm) -> None:
    """Keep PETSc's side of a mesh's communicator, which `collect` needs once the mesh is gone."""
    if comm.size > 1:
        _communicators.append(PETSc.Comm(comm).duplicate())


def collect(comm: MPI.Comm) -> None:
    """Free the PETSc objects of these ranks that nothing refers to any more. Collective."""
    gc.collect()
    for own in list(_communicators):
        if own.tompi4py().Compare(comm) == MPI.CONGRUENT:
            PETSc.garbage_cleanup(own)
            _communicators.remove(own)
            own.destroy()
    PETSc.garbage_cleanup(comm)
