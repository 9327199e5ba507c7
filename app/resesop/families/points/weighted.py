"""The readings of a table as data: their weights, their reference and their noise level."""

import math
from dataclasses import dataclass

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.forward.model import PdeModel
from pde_models.forward.sensor_readings import SensorReadings
from pde_models.geometry.mesh_data import Floats, Mask
from resesop.case.points import PointsCase
from resesop.data.calibration import calibrated
from resesop.data.measurements import Columns, Evaluation, Measurements, NoiseLevel
from resesop.data.noise import Estimate, stated_level, with_estimate
from resesop.errors import InputError
from resesop.families.points import noise
from resesop.families.points.readings import Readings, numbered
from resesop.families.points.rigid_motion import fit_rigid_motion
from resesop.families.points.sensors import (
    sensor_columns,
)

# Normalized states count as linearly dependent where their singular values are below this.
RANK_TOLERANCE = 1e-9
# Relations between experiments are checked again at a start that is perturbed by 1 to 3 times this
# share.
PERTURBATION = 0.05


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


class WeightedTable:
    """The readings of a case, of which some may be left out. Methods are collective."""

    def __init__(
        self, case: PointsCase, model: PdeModel, data: Readings, reference: Readings | None
    ) -> None:
        baseline = _Baseline.of(data, reference) if reference else None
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
