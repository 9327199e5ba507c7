"""What a reconstruction leaves behind, in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData

type Location = Literal["node", "cell"]
type Bounds = Sequence[Sequence[float]]


@dataclass(frozen=True, eq=False)
class RecoveredField:
    """One unknown in physical units, with a value for each node or each cell of the mesh."""

    name: str
    location: Location
    logarithmic: bool
    values: Floats
    initial: Floats
    truth: Floats | None = None
    # How strongly the data depend on the value here; the largest is 1.
    sensitivity: Floats | None = None
    # Where it was sought: these nodes or cells, or everywhere. Elsewhere it keeps `initial`.
    support: Indices | None = None
    on_boundary: bool = False

    def sought(self) -> NDArray[np.bool_]:
        """Return the support as a mask over the values."""
        mask = np.zeros(len(self.values), dtype=bool)
        mask[slice(None) if self.support is None else self.support] = True
        return mask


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

    def sample(self, points: ArrayLike, name: str | None = None) -> Floats:
        """Return a field's values at points, given as rows. `name` chooses among several fields."""
        from resesop.results.sampling import choose_field, sample

        return sample(self.mesh, choose_field(self, name), points)

    def grid(
        self, pixels: int = 256, name: str | None = None, bounds: Bounds | None = None
    ) -> Floats:
        """Return a field's values at pixel centres, with NaN outside the mesh.

        The grid has `pixels` a side and covers the mesh's bounding box, or `bounds`:
        ((xmin, xmax), (ymin, ymax)[, (zmin, zmax)]). Row 0 is the top, as in an image. In 3D,
        `grid[:, :, k]` is the image of the k-th layer from below.
        """
        from resesop.results.sampling import choose_field, pixel_axes, rasterize

        return rasterize(self.mesh, choose_field(self, name), pixel_axes(self.mesh, pixels, bounds))

    def export(self, path: str | Path, pixels: int = 256) -> None:
        """Write the fields on the mesh (.vtu, .csv) or on a grid of pixels (.npy, .mat)."""
        from resesop.results.export import export

        export(self, Path(path), pixels)
