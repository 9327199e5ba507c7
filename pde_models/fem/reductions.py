"""Extremes of values that are spread over the ranks, some of which may have none. Collective."""

from mpi4py import MPI

import numpy as np

from pde_models.geometry.mesh_data import Floats


def global_min(comm: MPI.Comm, values: Floats) -> float:
    return comm.allreduce(values.min(initial=np.inf), MPI.MIN)


def global_max(comm: MPI.Comm, values: Floats) -> float:
    return comm.allreduce(values.max(initial=-np.inf), MPI.MAX)


def largest_magnitude(comm: MPI.Comm, values: Floats) -> float:
    """Return the largest absolute value, or 0 if there are no values."""
    return comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)
