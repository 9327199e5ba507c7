"""Free what finished models leave behind, so that one process can run any number of them.

In parallel, PETSc frees a dropped object only when all ranks ask for it on the object's own
communicator. DOLFINx makes a new one for each matrix, and MPI has about two thousand.
"""

import gc

from mpi4py import MPI

from petsc4py import PETSc

_communicators: list[PETSc.Comm] = []


def tracked(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a matrix that DOLFINx made, after noting its communicator for `collect`."""
    if matrix.comm.size > 1:
        _communicators.append(matrix.comm.duplicate())
    return matrix


def collect(comm: MPI.Comm) -> None:
    """Free the PETSc objects of these ranks that nothing refers to any more. Collective."""
    gc.collect()
    for own in list(_communicators):
        if own.tompi4py().Compare(comm) == MPI.CONGRUENT:
            PETSc.garbage_cleanup(own)
            _communicators.remove(own)
            own.destroy()
    PETSc.garbage_cleanup(comm)
