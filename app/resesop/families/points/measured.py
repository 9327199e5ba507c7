"""Readings at points, from a table, with their weights and their noise level."""

import math
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from pde_models.fem.collective import from_root, on_root
from pde_models.fem.domain import Domain
from pde_models.forward.model import PdeModel
from pde_models.forward.sensor_readings import SensorReadings
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.points import PointsCase
from resesop.data.calibration import calibrated
from resesop.data.measurements import (
    Columns,
    Discretizer,
    Evaluation,
    Mask,
    Measurements,
    NoiseLevel,
)
from resesop.data.noise import Estimate, stated_level, with_estimate
from resesop.data.screening import screen
from resesop.errors import InputError
from resesop.families.points import noise
from resesop.families.points.readings import Readings, numbered, read_readings
from resesop.families.points.rigid_motion import fit_rigid_motion
from resesop.families.points.sensors import (
    at_points,
    graded_domain,
    observe_points,
    sensor_columns,
    sensor_model,
)
from resesop.problem.equation import make_equation
from resesop.problem.grading import coincide, source_points
from resesop.problem.meshes import make_mesh

# Normalized states count as linearly dependent where their singular values are below this.
RANK_TOLERANCE = 1e-9
# Relations between experiments are checked again at a start that is perturbed by 1 to 3 times this
# share.
PERTURBATION = 0.05


def measured(case: PointsCase, comm: MPI.Comm) -> Measurements:
    """Read the table, place its sensors and determine δ. Collective."""
    mesh = on_root(comm, lambda: make_mesh(case.mesh))
    data, reference = from_root(comm, lambda: _read(case, mesh))
    domain, make_other_mesh = graded_domain(case, comm, mesh, lambda: _places(case, data))
    equation, parameters = make_equation(case, domain, readings=data.sensors.time)
    for readings in filter(None, (data, reference)):
        readings.require_components(equation.dofs.component_count)
    observation = observe_points(case, equation, data.sensors, partial(_name_of, data))
    model = PdeModel(equation, parameters, observation, case.model.petsc)
    table = _WeightedTable(case, model, data, _Baseline.of(data, reference) if reference else None)
    count = len(data.values)
    kept = (
        screen(table.measurements, count)
        if case.calibration.drop_outliers
        else np.ones(count, bool)
    )

    def make_model(domain: Domain, times: Floats | None) -> PdeModel:
        other = sensor_model(case, domain, times, data.sensors, partial(_name_of, data))
        fit_rigid_motion(case, other, table.weights * kept)
        return other

    # The noise is estimated at the given start, before the background fit changes the start.
    level = table.noise_level(kept)
    return replace(
        table.measurements(kept),
        noise=level,
        discretizer=Discretizer(make_model, make_other_mesh, fits_changes=reference is not None),
        sensors=data.sensors,
        dropped=data.dropped,
    )


def _read(case: PointsCase, mesh: MeshData | None) -> tuple[Readings, Readings | None]:
    """Return the data and their reference. Refuse a reading at which the state is infinite."""
    assert mesh is not None
    data, reference = read_readings(case, mesh)
    for number, sources in enumerate(source_points(case, mesh) if mesh.dimension > 1 else []):
        own = np.flatnonzero((data.sensors.experiment == number) & at_points(case, data.sensors))
        if len(on_source := own[coincide(sources, data.sensors.points[own], mesh)]):
            raise InputError(
                f"{_name_of(data, on_source[0])}: the sensor lies on a point source of its "
                "experiment, where the state is infinite. Move it by the radius of the well or "
                "the heater, or take these readings out."
            )
    return data, reference


def _name_of(data: Readings, reading: int) -> str:
    return f"{data.path}, row {data.rows[reading]}"


def _places(case: PointsCase, data: Readings) -> list[Floats]:
    """Return the places of each experiment's sensors."""
    experiments = np.where(at_points(case, data.sensors), data.sensors.experiment, -1)
    return [data.sensors.points[experiments == n] for n in range(len(case.experiment))]


@dataclass(frozen=True)
class _Baseline:
    """For each reading, the mean of its repeats in the reference."""

    values: Floats
    sigma: Floats  # of that mean; if none is stated, in multiples of one reading's sigma

    @classmethod
    def of(cls, data: Readings, reference: Readings) -> "_Baseline":
        data_groups, reference_groups = np.split(
            numbered(np.vstack([data.labels, reference.labels])), [len(data.rows)]
        )
        counts = np.bincount(reference_groups, minlength=data_groups.max() + 1)[data_groups]
        if (unmatched := data.rows[counts == 0]).size:
            raise InputError(
                f"{data.path}, row {unmatched.min()}: {reference.path} has no reading of the same "
                f"experiment at the same place and time, and likewise for {len(unmatched)} row(s) "
                "in all. Add them there, or remove them here."
            )
        if reference.sigma is None or data.sigma is None:
            sigma = (1.0 if data.sigma is None else data.sigma) / np.sqrt(counts)
        else:
            sigma = np.sqrt(np.bincount(reference_groups, reference.sigma**2)[data_groups]) / counts
        return cls(np.bincount(reference_groups, reference.values)[data_groups] / counts, sigma)


class _WeightedTable:
    """The readings of a case, of which some may be left out. Methods are collective."""

    def __init__(
        self, case: PointsCase, model: PdeModel, data: Readings, baseline: _Baseline | None
    ) -> None:
        self.case, self.model, self.data, self.baseline = case, model, data, baseline
        assert case.data is not None
        self.section = case.data
        self.stated = data.sigma is not None
        self.data_sigma = np.ones(len(data.values)) if data.sigma is None else data.sigma
        self.sigma = np.hypot(self.data_sigma, baseline.sigma if baseline else 0.0)
        self.weights = self.sigma**-2.0 if self.stated else np.ones(len(data.values))

    def measurements(self, kept: Mask) -> Measurements:
        """Return calibrated data in which only these readings have weight, and δ is unknown."""
        data, observation = self.data, self._weighted(kept)
        local_rows = observation.layout.keys

        def readings(at: Evaluation) -> Columns:
            misfit = observation.layout.gather(at.residual.array_r)
            if observation.layout.comm.rank > 0:
                return {}
            columns = sensor_columns(data.sensors, self.model.equation, self.case.experiment_names)
            columns |= {} if data.names is None else {"sensor": data.names}
            if names := list(self.section.quantities):
                columns["quantity"] = np.array(names)[data.sensors.quantity]
            columns |= {"row": data.rows, "value": data.values, "prediction": data.values + misfit}
            columns |= {"sigma": self.sigma} if self.stated else {}
            return columns | ({"outlier": ~kept} if self.case.calibration.drop_outliers else {})

        values = observation.without_motions(data.values[local_rows])
        facts = {"rigid_motions": observation.fitted} if observation.fitted else {}
        given = Measurements(
            self.model, values, NoiseLevel(), "points", readings, facts, data.repeats
        )
        baseline = self.baseline
        reference = observation.without_motions(baseline.values[local_rows]) if baseline else None
        return calibrated(given, self.case.calibration, reference)

    def noise_level(self, kept: Mask) -> NoiseLevel:
        """Return the stated δ, checked against an estimate, or else that estimate."""
        fitted = self._weighted(kept).fitted
        stated = stated_level(self.section, self.data.sigma, kept, fitted)
        estimate = None if stated.delta == 0 else self._estimate(kept)
        unit = math.sqrt(np.sum(self.weights * self.sigma**2 * kept) * (1 - fitted / kept.sum()))
        return with_estimate(stated, estimate, unit) if estimate else stated

    def _weighted(self, kept: Mask) -> SensorReadings:
        """Give weight to these readings alone, and return their space."""
        observation = self.model.observations
        assert isinstance(observation, SensorReadings)
        observation.weights = (self.weights * kept)[observation.layout.keys]
        fit_rigid_motion(self.case, self.model, self.weights * kept)
        return observation

    def _estimate(self, kept: Mask) -> Estimate | None:
        data, model, comm = self.data, self.model, self.model.parameters.comm
        estimate = from_root(
            comm,
            lambda: noise.from_repeats(
                data.values[kept], self.data_sigma[kept], data.repeats[kept]
            ),
        )
        if estimate:
            return estimate
        try:
            start = model.linearize(model.parameters.start())
            predicted = model.observations.layout.gather(start.value.array_r)
            coefficients = _experiment_coefficients(model, start.states)
        except ArithmeticError:
            return None

        def without_repeats() -> Estimate | None:
            # Subtracting either removes most of the signal, and both obey the data's relations.
            change = (data.values - (self.baseline.values if self.baseline else predicted))[kept]
            labels, sigma, found = data.labels[kept], self.sigma[kept], None
            # Each experiment's own rigid motion obeys no relation.
            if coefficients is not None and not model.observations.fitted:
                by_reading = coefficients[data.sensors.experiment[kept]]
                found = noise.from_linearity(change, sigma, numbered(labels[:, 1:]), by_reading)
            in_space, in_time = slice(3, None), slice(1, 2)
            for along in (in_space, in_time):
                found = found or noise.from_roughness(
                    change,
                    sigma,
                    numbered(np.delete(labels, along, axis=1)),
                    labels[:, along],
                    predicted[kept],
                )
            return found

        return from_root(comm, without_repeats)


def _experiment_coefficients(model: PdeModel, states: Floats) -> Floats | None:
    """Return each experiment's coefficients in a smaller basis of the states, if there is one.

    The same coefficients must hold at the start and at a perturbed value of the unknowns.
    """
    parameters, count = model.parameters, states.shape[1]

    def triangular_factors(states: Floats) -> Floats:
        columns = np.moveaxis(states[:, :, : model.equation.dofs.owned], 1, -1).reshape(-1, count)
        return np.vstack(parameters.comm.allgather(np.linalg.qr(columns, mode="r")))

    def row_space(rows: Floats) -> Floats:
        sizes = np.linalg.norm(rows, axis=0)
        _, singular_values, directions = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1), False)
        return parameters.comm.bcast((sizes * directions[singular_values > RANK_TOLERANCE]).T)

    rows = triangular_factors(states)
    if count == 1 or row_space(rows).shape[1] == count:
        return None
    # A relation may hold at the start alone, as where an unknown source starts at zero.
    perturbed = parameters.join(
        each.start
        + PERTURBATION * (2 + np.sin(each.keys)) * np.where(each.start, abs(each.start), 1)
        for each in parameters.unknowns
    )
    coefficients = row_space(
        np.vstack([rows, triangular_factors(model.linearize(perturbed).states)])
    )
    return coefficients if 0 < coefficients.shape[1] < count else None
