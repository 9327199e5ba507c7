"""Grade a case's mesh towards its point sources, as far as the nearest sensor needs that."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from pde_models.geometry.grading import graded
from pde_models.geometry.groups import named_points
from pde_models.geometry.mesh_data import Floats, Indices, Mask, MeshData
from resesop.case.equation import EquationCase
from resesop.case.experiment import PointSource
from resesop.case.sections import Mesh
from resesop.errors import InputError
from resesop.problem.meshes import make_mesh

# A cell's longest edge is at most this share of its distance from a source, by dimension.
SLOPES = {1: 0.1, 2: 0.35, 3: 0.7}
# Cells get no smaller within this share of the distance from a source to the nearest sensor.
CORE = 0.5
# With at most this many sensors in all experiments together, the mesh is graded towards them too.
# With more, their discretization errors average out.
FEW_SENSORS = 10
# At such a sensor, cells get no smaller within this share of the distance to the nearest source.
SENSOR_CORE = 0.3
# Where the whole field is read, a sensor's distance counts as this share of the mesh's extent.
DISTANCE_WITHOUT_SENSORS = 0.02
# A sensor is on a source within this share of the mesh's extent.
COINCIDENT = 1e-9

ON_SOURCE = (
    "the sensor lies on a point source of its experiment, where the state is infinite. Move it by "
    "the radius of the well or the heater, or take it out."
)


def source_points(source: PointSource, mesh: MeshData) -> Floats:
    """Return a row for the source's point, or for each point of its group."""
    if isinstance(source.at, str):
        return named_points(mesh, source.at)
    if len(source.at) != mesh.dimension:
        raise InputError(
            f"The point source at {source.at} needs {mesh.dimension} coordinate(s), like the mesh."
        )
    return np.array([source.at])


def _sources_by_experiment(case: EquationCase, mesh: MeshData) -> list[Floats]:
    """Return for each experiment the places of its point sources, as rows."""
    nowhere = np.zeros((0, mesh.dimension))
    return [
        np.vstack([nowhere, *(source_points(source, mesh) for source in each.point_sources)])
        for each in case.experiment
    ]


def on_source(case: EquationCase, mesh: MeshData, points: Floats, experiments: Indices) -> Mask:
    """Return at which sensors the state is infinite, given the experiment of each."""
    infinite = np.zeros(len(points), bool)
    for number, sources in enumerate(
        _sources_by_experiment(case, mesh) if mesh.dimension > 1 else []
    ):
        if len(sources):
            own = experiments == number
            infinite[own] = _coincide(sources, points[own], mesh)
    return infinite


def _coincide(sources: Floats, sensors: Floats, mesh: MeshData) -> Mask:
    """Return whether each sensor lies on one of the sources."""
    distances = scipy.spatial.KDTree(sources).query(sensors)[0]
    return distances <= COINCIDENT * mesh.extent


@dataclass(frozen=True)
class Grading:
    """The points towards which a case's meshes are graded, and the radius of each one's core."""

    centres: Floats
    radii: Floats
    cells: int | list[int] | None  # the case's mesh.cells, by which a coarser shape is recognized

    @classmethod
    def of(cls, case: EquationCase, mesh: MeshData, sensors: list[Floats]) -> "Grading":
        """Return a case's grading, given its ungraded mesh and each experiment's sensors."""
        centres, radii = [], []
        default = DISTANCE_WITHOUT_SENSORS * mesh.extent
        few = sum(len(np.unique(places, axis=0)) for places in sensors) <= FEW_SENSORS
        for sources, places in zip(_sources_by_experiment(case, mesh), sensors, strict=True):
            apart = np.unique(places[~_coincide(sources, places, mesh)], axis=0)
            centres.append(sources)
            to_sensors = scipy.spatial.KDTree(apart).query(sources)[0]
            radii.append(CORE * np.nan_to_num(to_sensors, posinf=default))
            if few and len(sources):
                centres.append(apart)
                radii.append(SENSOR_CORE * scipy.spatial.KDTree(sources).query(apart)[0])
        cells = case.mesh.cells if case.data else None
        return cls(np.vstack(centres), np.concatenate(radii), cells)

    def make_mesh(self, section: Mesh) -> MeshData:
        """Return the graded mesh. A shape with fewer cells is coarser near the sources too."""
        coarser = self.cells is not None and section.cells != self.cells
        grade = partial(self.grade, coarser=coarser)
        return make_mesh(section, grade=grade if section.grade else None)

    def grade(self, mesh: MeshData, coarser: bool = False) -> MeshData:
        """Grade a mesh that has not been refined."""
        return graded(mesh, self.centres, self.radii, SLOPES[mesh.dimension] * (1 + coarser))
