"""Sequential subspace optimization on PETSc vectors, for any operator."""

# PETSc finds its MPI library only after mpi4py has loaded it.
import mpi4py.MPI  # noqa: F401

from resesop.solver.iteration import Solution, solve
from resesop.solver.protocols import Linearization, Model, Space
from resesop.solver.spaces import WeightedSpace
from resesop.solver.stripes import Stripe, project
from resesop.solver.verification import adjoint_test, taylor_test

__all__ = [
    "Linearization",
    "Model",
    "Solution",
    "Space",
    "Stripe",
    "WeightedSpace",
    "adjoint_test",
    "project",
    "solve",
    "taylor_test",
]
