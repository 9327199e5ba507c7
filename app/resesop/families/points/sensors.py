"""Sensors at points: their places in the mesh, and their columns in a result."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Sensors
from pde_models.forward.quantities import Quantity
from pde_models.forward.sensor_readings import SensorReadings
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.points import PointsCase
from resesop.case.sections import Mesh
from resesop.data.measurements import Columns
from resesop.errors import InputError, describe_point
from resesop.families.points.quantities import at_points
from resesop.problem.equation import make_equation
from resesop.problem.grading import Grading
from resesop.problem.meshes import make_mesh


def quantities_of(case: PointsCase) -> list[Quantity]:
    """Return what `Sensors.quantity` numbers."""
    sections = case.data.quantities.values() if case.data else []
    quantities = [
        Quantity(each.kind, each.group, "xyz".index(each.axis or "x")) for each in sections
    ]
    return quantities or [Quantity()]


def graded_domain(
    case: PointsCase, comm: MPI.Comm, mesh: MeshData | None, sensors: Callable[[], list[Floats]]
) -> tuple[Domain, Callable[[Mesh], MeshData]]:
    """Return the case's domain, and the builder of other meshes that are graded alike. Collective.

    Rank 0 gives the mesh without grading, and `sensors` returns each experiment's places there.
    """
    if not (case.mesh.grade and any(each.point_sources for each in case.experiment)):
        return Domain(comm, mesh), make_mesh

    def plan() -> Grading:
        assert mesh is not None
        return Grading.of(case, mesh, sensors())

    def graded() -> MeshData:
        assert mesh is not None
        # Grading comes before the uniform refinement, so a refined mesh is built again.
        return grading.make_mesh(case.mesh) if case.mesh.refinements else grading.grade(mesh)

    grading = from_root(comm, plan)
    return Domain(comm, on_root(comm, graded)), grading.make_mesh


def observe_points(
    case: PointsCase, equation: Equation, sensors: Sensors, name_of: Callable[[int], str]
) -> SensorReadings:
    """Locate the sensors, given on every rank. `name_of` names a row in a message. Collective."""
    places, place_of = np.unique(sensors.points, axis=0, return_inverse=True)
    where = equation.domain.on_whole_mesh(lambda mesh: locate(mesh, places))
    is_outside = where.outside[place_of] & at_points(case.data, sensors.quantity)
    if outside := np.flatnonzero(is_outside).tolist():
        corners = equation.domain.on_whole_mesh(
            lambda mesh: (mesh.points.min(0), mesh.points.max(0))
        )
        point, low, high = map(describe_point, (sensors.points[outside[0]], *corners))
        raise InputError(
            f"{name_of(outside[0])}: the sensor at {point} lies "
            f"{where.distance[place_of[outside[0]]]:.3g} outside the mesh, which spans "
            f"{low} to {high}; {len(outside)} reading(s) are outside in all. "
            "Check the coordinates and their units, or take those readings out"
            + (" with data.drop_outside = true." if case.data else ".")
        )
    located = where.cells[place_of], where.reference[place_of]
    return SensorReadings(equation, sensors, quantities_of(case), *located)


def sensor_model(
    case: PointsCase,
    domain: Domain,
    times: Floats | None,
    sensors: Sensors,
    name_of: Callable[[int], str],
) -> PdeModel:
    """Return the model of these sensors' readings, by default at the case's times. Collective."""
    equation, parameters = make_equation(case, domain, times, sensors.time)
    observation = observe_points(case, equation, sensors, name_of)
    return PdeModel(equation, parameters, observation, case.model.petsc)


def sensor_columns(sensors: Sensors, equation: Equation, names: Sequence[str]) -> Columns:
    """Return the columns that identify each reading. `names` are those of the experiments."""
    columns: Columns = {"experiment": np.array(names)[sensors.experiment]}
    columns |= dict(zip("xyz", sensors.points.T, strict=False))
    if equation.transient:
        columns["time"] = sensors.time
    if equation.dofs.component_count > 1:
        columns["component"] = sensors.component
    return columns
