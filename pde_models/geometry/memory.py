"""Refuse a mesh that cannot fit in memory before any of it is made."""

import resource
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import psutil

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import CellType

# Estimates of what a whole run needs with linear elements. A direct solver in 3D needs more.
BYTES_PER_CELL = {
    "interval": 700,
    "triangle": 700,
    "tetrahedron": 700,
    "quadrilateral": 1400,
    "hexahedron": 3500,
}


def require_memory(cells: int, cell_type: CellType, what: str) -> None:
    """Raise ModelError if a run on so many cells cannot fit. `what` names the mesh."""
    available = available_memory(_ranks())
    max_cells = available // BYTES_PER_CELL[cell_type]
    if cells > max_cells:
        count = Decimal(int(cells))  # may be beyond the range of a float
        raise ModelError(
            f"{what[:1].upper()}{what[1:]} has {count:.3g} cells, and a run on them needs about "
            f"{count * BYTES_PER_CELL[cell_type] / 10**9:.3g} GB of memory. The "
            f"{available / 1e9:.1f} GB available hold about {Decimal(max_cells):.2g} cells. "
            f"Use fewer cells or refinements, or a machine with more memory.{limit_advice()}"
        )


def available_memory(processes: int = 1) -> int:
    """Return the bytes that are free on the machine and within a container's or job's limit.

    Each of the `processes` that share the work has the limits of `ulimit` to itself.
    """
    own = (processes * unused for unused in _ulimit_unused_memory().values())
    return min([_shared_memory(), *own])


def limit_advice() -> str:
    """Return a sentence to append to a refusal, if `ulimit` is what limits the memory."""
    for flag, unused in _ulimit_unused_memory().items():
        if unused < _shared_memory():
            return f" The limit here is that of `ulimit {flag}`, which you may be able to raise."
    return ""


def _shared_memory() -> int:
    return min([psutil.virtual_memory().available, *cgroup_unused_memory()])


def _ulimit_unused_memory() -> dict[str, int]:
    """Return the unused part of each limit on this process, by its flag of `ulimit`."""
    used = psutil.Process().memory_info()
    kinds = {
        "-v": (resource.RLIMIT_AS, used.vms),
        "-d": (resource.RLIMIT_DATA, getattr(used, "data", 0)),  # Only Linux reports it.
    }
    return {
        flag: max(limit - size, 0)
        for flag, (kind, size) in kinds.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    }


def _ranks() -> int:
    """Return the number of ranks without starting MPI, which meshes do not need."""
    mpi = sys.modules.get("mpi4py.MPI")
    return int(mpi.COMM_WORLD.size) if mpi and mpi.Is_initialized() else 1


def cgroup_unused_memory(system: Path = Path("/")) -> Iterator[int]:
    """Yield the unused part of each memory limit on this process, for cgroups v1 and v2."""
    for line in _read_or_empty(system / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        limit_file, used_key = (
            ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        )
        own_group = Path(group.lstrip("/"))
        for level in (own_group, *own_group.parents):
            folder = system / "sys/fs/cgroup" / controllers / level
            limit = _read_or_empty(folder / limit_file).strip()
            if limit.isdigit():
                # The total usage would count the file cache, which the kernel can reclaim.
                usage = dict(
                    row.split() for row in _read_or_empty(folder / "memory.stat").splitlines()
                )
                yield max(int(limit) - int(usage.get(used_key, 0)), 0)


def _read_or_empty(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
