"""The state of an iteration, from which it can resume."""

from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc


@dataclass
class Snapshot:
    """Vectors of X, vectors of Y, and anything that JSON can hold."""

    parameters: dict[str, list[PETSc.Vec]] = field(default_factory=dict)
    observations: dict[str, list[PETSc.Vec]] = field(default_factory=dict)
    numbers: dict[str, Any] = field(default_factory=dict)
