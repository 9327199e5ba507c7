"""Models that belong to one kind of experiment."""

# PETSc finds its MPI library only after mpi4py has loaded it.
import mpi4py.MPI  # noqa: F401
