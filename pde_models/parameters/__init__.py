"""The space X: unknown coefficients, their transforms, inner products and penalties."""

# PETSc finds its MPI library only after mpi4py has loaded it.
import mpi4py.MPI  # noqa: F401
