"""Raise an error of some ranks on all of them, so that no rank waits for ever."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise the lowest failing rank's error on every rank. The block must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, MPI.MIN)
    if first < comm.size:
        message = comm.bcast(_picklable(failure) if comm.rank == first else None, first)
        raise failure if failure and comm.rank == first else message


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Do the work on rank 0, which alone gets its value."""
    with together(comm):
        value = work() if comm.rank == 0 else None
    return value


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give every rank its value."""
    value: T = comm.bcast(on_root(comm, work))
    return value


def offset(comm: MPI.Comm, count: int) -> int:
    """Return the sum of the lower ranks' counts."""
    return sum(comm.allgather(count)[: comm.rank])


def _picklable(error: Exception | None) -> Exception:
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return copy


class Layout:
    """Entries distributed over the ranks, each with a key that is independent of the partition."""

    def __init__(self, comm: MPI.Comm, keys: Indices) -> None:
        self.comm = comm
        self.keys = keys

    def gather(self, values: Floats) -> Floats:
        """Return all values in the order of their keys on rank 0, and none elsewhere."""
        parts = self.comm.gather((self.keys, values))
        if parts is None:
            # A view would keep a PETSc vector alive on some ranks only, and hang the exit.
            return values[:0].copy()
        keys, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        return values[np.argsort(keys)]

    def scatter(self, values: Floats | None) -> Floats:
        """Undo `gather`."""
        keys, parts = self.comm.gather(self.keys), None
        if keys is not None and values is not None:
            in_order = np.sort(np.concatenate(keys))
            parts = [values[np.searchsorted(in_order, own)] for own in keys]
        own_values: Floats = self.comm.scatter(parts)
        return own_values

    def taken_from(self, other: "Layout", values: Floats) -> Floats:
        """Return this rank's values, given those of a layout whose keys are in the same order."""
        return self.scatter(other.gather(values))
