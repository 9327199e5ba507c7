"""Refuse an equation whose matrices or states cannot fit in memory. All collective."""

from typing import Any

from mpi4py import MPI

from pde_models.errors import ModelError
from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.geometry.memory import available_memory, limit_advice

# How many arrays with the state at every step exist at once while a model is linearized.
STATE_ARRAYS = 4
# Bytes for each value of a state.
BYTES_PER_VALUE = 8
# Bytes for each entry of a cell's matrix: a value and an index. The solver's are not counted.
BYTES_PER_ENTRY = 12


def require_memory_for_matrices(domain: Domain, element: Any) -> None:
    size = BYTES_PER_ENTRY * element.dim**2 * len(domain.cell_numbers)
    what = f"Matrices with {element.dim} values of the state in each cell"
    _require(domain.comm, size, what, "model.degree")


def require_memory_for_states(dofs: Dofs, steps: int, experiments: int) -> None:
    count = STATE_ARRAYS * (steps + 1) * experiments * dofs.owned
    require_memory_for_values(
        dofs.domain, count, f"The states of {steps:,} time steps", "time.steps"
    )


def require_memory_for_values(domain: Domain, count: int, what: str, key: str) -> None:
    """Require memory for `count` values on this rank. The error names `what` and a `key`."""
    _require(domain.comm, BYTES_PER_VALUE * count, what, key)


def _require(comm: MPI.Comm, local_bytes: int, what: str, key: str) -> None:
    # Each rank may be on a machine of its own, so compare only one rank's need with the memory.
    needed, available = (
        comm.allreduce(local_bytes, MPI.MAX),
        comm.allreduce(available_memory(), MPI.MIN),
    )
    if needed > available:
        raise ModelError(
            f"{what} need {needed / 1e9:.3g} GB a rank, but {available / 1e9:.1f} GB are "
            f"available. Lower {key}, or use a coarser mesh or more machines.{limit_advice()}"
        )
