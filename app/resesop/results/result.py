"""What a reconstruction leaves behind, in memory."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData


@dataclass(frozen=True, eq=False)
class RecoveredField:
    """One unknown in physical units, with a value for each node or each cell of the mesh."""

    name: str
    location: Literal["node", "cell"]
    logarithmic: bool
    values: Floats
    initial: Floats
    truth: Floats | None = None
    # How strongly the data depend on the value here; the largest is 1.
    sensitivity: Floats | None = None
    # Where it was sought: these nodes or cells, or everywhere. Elsewhere it keeps `initial`.
    support: Indices | None = None
    on_boundary: bool = False


@dataclass(frozen=True, eq=False)
class Result:
    """A finished reconstruction."""

    summary: dict[str, Any]
    history: list[dict[str, Any]]
    case: dict[str, Any]
    mesh: MeshData
    fields: dict[str, RecoveredField]
    # Columns with a row per reading: `experiment`, `value` and `prediction`, and where they
    # apply `x`, `y`, `z`, `time`, `component`, `channel`, `sigma`, `held_out` and `outlier`.
    readings: dict[str, NDArray[Any]]
