"""The section of a survey: the ground below its line, down to the depth that the readings see."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats
from resesop.results.files import write_table
from resesop.results.result import Bounds, Result
from resesop.results.sampling import positions

# Points on the section's edge belong to it, within this share of its depth.
_EDGE = 1e-6
SECTION_FILE = "section.csv"


@dataclass(frozen=True, eq=False)
class Section:
    """Points are rows of x and the elevation. The `surface` runs from one end to the other."""

    electrodes: Floats
    surface: Floats
    depth: float

    @classmethod
    def of(cls, result: Result) -> Self:
        survey = result.summary["survey"]
        return cls(np.array(survey["electrodes"]), np.array(survey["surface"]), survey["depth"])

    def as_summary(self) -> dict[str, Any]:
        points = {"electrodes": self.electrodes.tolist(), "surface": self.surface.tolist()}
        return points | {"depth": self.depth}

    @property
    def box(self) -> Floats:
        """The least and the greatest value of each coordinate, as rows."""
        return np.column_stack(
            [self.surface.min(axis=0) - [0, self.depth], self.surface.max(axis=0)]
        )

    def depths(self, points: Floats) -> Floats:
        return np.asarray(np.interp(points[..., 0], *self.surface.T) - points[..., 1])

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        (left, right), x, slack = self.box[0], points[..., 0], _EDGE * self.depth
        return (
            (left - slack <= x) & (x <= right + slack) & (self.depths(points) <= self.depth + slack)
        )


def write_section(result: Result, path: Path) -> None:
    """Write a row for each node or cell in the section, along the line and then downwards."""
    section, (field,) = Section.of(result), result.fields.values()
    points = positions(result.mesh, field.location)
    columns = {"x": points[:, 0], "z": points[:, 1], field.name: field.values}
    if field.sensitivity is not None:
        columns["coverage"] = field.sensitivity
    if field.lower is not None and field.upper is not None:
        columns |= {"lower": field.lower, "upper": field.upper}
    order = np.lexsort((-points[:, 1], points[:, 0]))
    table = np.column_stack(list(columns.values()))[order[section.contains(points[order])]]
    write_table(path, list(columns), table.tolist())


def default_bounds(result: Result) -> Bounds | None:
    """Return the box that a grid covers unless it is given one, or None for the whole mesh."""
    return Section.of(result).box.tolist() if "survey" in result.summary else None
