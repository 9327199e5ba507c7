"""Free the PETSc objects of finished models, so that one process can run any number of them.

In parallel, PETSc frees an unreferenced object only in a collective call on that object's
communicator. DOLFINx's matrices use their mesh's communicator, and each holds a few of the
roughly two thousand communicators that MPI allows.
"""

import gc

from mpi4py import MPI

from petsc4py import PETSc

_communicators: list[PETSc.Comm] = []


def track(comm: MPI.Comm) -> None:
    """Keep PETSc's duplicate of a mesh's communicator, for `collect` after the mesh is freed."""
    if comm.size > 1:
        _communicators.append(PETSc.Comm(comm).duplicate())


def collect(comm: MPI.Comm) -> None:
    """Free the PETSc objects of these ranks that nothing refers to any more. Collective."""
    gc.collect()
    for tracked in list(_communicators):
        if tracked.tompi4py().Compare(comm) == MPI.CONGRUENT:
            PETSc.garbage_cleanup(tracked)
            _communicators.remove(tracked)
            tracked.destroy()
    PETSc.garbage_cleanup(comm)
