"""Grade a case's mesh towards its point sources, as far as the nearest sensor needs that."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pde_models.geometry.grading import graded
from pde_models.geometry.groups import named_points
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.equation import EquationCase
from resesop.case.experiment import PointSource
from resesop.case.sections import Mesh
from resesop.errors import InputError
from resesop.problem.meshes import make_mesh

# A cell's longest edge is at most this share of its distance from a source, by dimension.
SLOPES = {1: 0.1, 2: 0.35, 3: 0.7}
# Cells get no smaller within this share of the distance from a source to the nearest sensor.
CORE = 0.5
# Where the whole field is read, that distance counts as this share of the mesh's extent.
DISTANCE_WITHOUT_SENSORS = 0.02
# A sensor is on a source within this share of the mesh's extent.
COINCIDENT = 1e-9


def places_of(source: PointSource, mesh: MeshData) -> Floats:
    """Return a row for the source's point, or for each point of its group."""
    if isinstance(source.at, str):
        return named_points(mesh, source.at)
    if len(source.at) != mesh.dimension:
        raise InputError(
            f"The point source at {source.at} needs {mesh.dimension} coordinate(s), like the mesh."
        )
    return np.array([source.at])


def source_points(case: EquationCase, mesh: MeshData) -> list[Floats]:
    """Return for each experiment the places of its point sources, as rows."""
    nowhere = np.zeros((0, mesh.dimension))
    return [
        np.vstack([nowhere, *(places_of(source, mesh) for source in each.point_sources)])
        for each in case.experiment
    ]


def coincide(sources: Floats, sensors: Floats, mesh: MeshData) -> NDArray[np.bool_]:
    """Return whether each sensor lies on one of the sources."""
    return KDTree(sources).query(sensors)[0] <= COINCIDENT * np.ptp(mesh.points, axis=0).max()


@dataclass(frozen=True)
class Grading:
    """The points towards which a case's meshes are graded, and the radius of each one's core."""

    centres: Floats
    radii: Floats
    cells: int | list[int] | None  # of the case's own shape, if a coarser one may be asked for

    @classmethod
    def of(cls, case: EquationCase, mesh: MeshData, sensors: list[Floats]) -> "Grading":
        """`mesh` is the case's without grading, and `sensors` has each experiment's places."""
        centres, distances = source_points(case, mesh), []
        default = DISTANCE_WITHOUT_SENSORS * np.ptp(mesh.points, axis=0).max()
        for sources, places in zip(centres, sensors, strict=True):
            apart = places[~coincide(sources, places, mesh)]
            distances.append(np.nan_to_num(KDTree(apart).query(sources)[0], posinf=default))
        cells = case.mesh.cells if case.data else None
        return cls(np.vstack(centres), CORE * np.concatenate(distances), cells)

    def make_mesh(self, section: Mesh) -> MeshData:
        """Return the graded mesh. A shape with fewer cells is coarser near the sources too."""
        coarser = self.cells is not None and section.cells != self.cells

        def grade(mesh: MeshData) -> MeshData:
            return graded(mesh, self.centres, self.radii, SLOPES[mesh.dimension] * (1 + coarser))

        return make_mesh(section, grade=grade if section.grade else None)
