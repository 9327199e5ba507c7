"""What all families do with data: noise, calibration, outliers and simulation."""

# PETSc finds its MPI library only after mpi4py has loaded it.
import mpi4py.MPI  # noqa: F401
