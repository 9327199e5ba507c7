"""Refuse a mesh that cannot fit in memory before any of it is made."""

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
    available = available_memory()
    max_cells = available // BYTES_PER_CELL[cell_type]
    if cells > max_cells:
        count = Decimal(int(cells))  # may be beyond the range of a float
        raise ModelError(
            f"{what[:1].upper()}{what[1:]} has {count:.3g} cells, and a run on them needs about "
            f"{count * BYTES_PER_CELL[cell_type] / 10**9:.3g} GB of memory. The "
            f"{available / 1e9:.1f} GB available hold about {Decimal(max_cells):.2g} cells. "
            "Use fewer cells or refinements, or a machine with more memory."
        )


def available_memory() -> int:
    """Return the bytes that are free on the machine and within a container's or job's limit."""
    return min([psutil.virtual_memory().available, *cgroup_unused_memory()])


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
