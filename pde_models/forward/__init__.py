"""The forward operator F of a weak form, with its derivative and adjoint."""

# PETSc finds its MPI library only after mpi4py has loaded it.
import mpi4py.MPI  # noqa: F401
