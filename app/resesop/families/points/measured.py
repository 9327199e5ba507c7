"""Readings at points, from a table, with their weights and their noise level."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pde_models.fem.collective import from_root
from pde_models.forward.equation import Equation
from pde_models.forward.model import PdeModel
from pde_models.geometry.mesh_data import Floats
from pde_models.parameters.space import Parameters
from resesop.case.schema import Case
from resesop.data.calibration import screened
from resesop.data.measurements import Columns, Measurements, observe_points, sensor_columns
from resesop.data.outliers import Mask
from resesop.errors import InputError
from resesop.families.points import noise
from resesop.families.points.readings import Readings, numbered, read_readings

logger = logging.getLogger(__name__)

# A stated δ this many times below the estimate is doubted, and this many times below is overruled.
DOUBTED, OVERRULED = 1.5, 3.0
FAR_TOO_HIGH = 3.0


def measured(case: Case, equation: Equation, parameters: Parameters) -> Measurements:
    """Collective."""
    data, reference = from_root(parameters.comm, lambda: read_readings(case, equation))
    observation = observe_points(
        equation, data.sensors, lambda n: f"{data.path}, row {data.rows[n]}"
    )
    model = PdeModel(equation, parameters, observation, case.model.petsc)
    survey = _Survey(case, model, data, _Baseline.of(data, reference) if reference else None)
    kept = np.ones(len(data.values), bool)
    if case.calibration.drop_outliers:
        kept = screened(case, survey.measurements, kept)
    return survey.with_noise_level(kept)


@dataclass(frozen=True)
class _Baseline:
    """For each reading, the mean of its repeats in the reference."""

    values: Floats
    sigma: Floats  # in multiples of one reading's, if none is stated

    @classmethod
    def of(cls, data: Readings, reference: Readings) -> "_Baseline":
        own, other = np.split(
            numbered(np.vstack([data.labels, reference.labels])), [len(data.rows)]
        )
        counts = np.bincount(other, minlength=own.max() + 1)[own]
        if (lacking := data.rows[counts == 0]).size:
            raise InputError(
                f"{data.path}, row {lacking.min()}: {reference.path} has no reading of the same "
                f"experiment at the same place, and likewise for {len(lacking)} row(s) in all. "
                "Add them there, or remove them here."
            )
        if reference.sigma is None or data.sigma is None:
            sigma = (1.0 if data.sigma is None else data.sigma) / np.sqrt(counts)
        else:
            sigma = np.sqrt(np.bincount(other, reference.sigma**2)[own]) / counts
        return cls(np.bincount(other, reference.values)[own] / counts, sigma)


class _Survey:
    """The readings of a case, of which some may be left out. Methods are collective."""

    def __init__(
        self, case: Case, model: PdeModel, data: Readings, baseline: _Baseline | None
    ) -> None:
        self.case, self.model, self.data, self.baseline = case, model, data, baseline
        self.stated = data.sigma is not None
        self.own_sigma = np.ones(len(data.values)) if data.sigma is None else data.sigma
        self.sigma = np.hypot(self.own_sigma, baseline.sigma if baseline else 0.0)
        self.weights = self.sigma**-2.0 if self.stated else np.ones(len(data.values))

    def measurements(self, kept: Mask) -> Measurements:
        """Give the other readings no weight. The noise level is left unknown."""
        data, observation = self.data, self.model.observations
        own = observation.layout.keys
        observation.weights = (self.weights * kept)[own]

        def readings(residual: PETSc.Vec) -> Columns:
            misfit = observation.layout.gather(residual.array_r)
            if observation.layout.comm.rank > 0:
                return {}
            columns = sensor_columns(data.sensors, self.model.equation, self.case.experiment_names)
            columns |= {"row": data.rows, "value": data.values, "prediction": data.values + misfit}
            columns |= {"sigma": self.sigma} if self.stated else {}
            return columns | ({"outlier": ~kept} if self.case.calibration.drop_outliers else {})

        return Measurements(
            self.model,
            observation.vector(data.values[own]),
            None,
            "unknown",
            "points",
            readings,
            reference=observation.vector(self.baseline.values[own]) if self.baseline else None,
            groups=data.repeats,
        )

    def with_noise_level(self, kept: Mask) -> Measurements:
        assert self.case.data is not None
        measurements, delta = self.measurements(kept), self.case.data.delta
        nominal = math.sqrt(np.sum(self.weights * self.sigma**2 * kept))
        source = "unknown" if delta is None else "given"
        if delta is None and self.stated:
            delta, source = nominal, "sigma"
        estimate = None if delta == 0 else self._estimate(kept)
        floor = None
        if estimate and delta is None:
            delta, source = nominal * estimate.ample_level, estimate.source
            logger.info("From the data's %s, delta is about %.3g.", source, delta)
        elif estimate and delta:
            _compare(delta, nominal * estimate.level, estimate.source)
            if nominal * estimate.level > OVERRULED * delta:
                floor = nominal * estimate.ample_level
        return replace(measurements, delta=delta, delta_source=source, noise_floor=floor)

    def _estimate(self, kept: Mask) -> noise.Estimate | None:
        data, model, comm = self.data, self.model, self.model.parameters.comm
        estimate = from_root(
            comm,
            lambda: noise.from_repeats(data.values[kept], self.own_sigma[kept], data.repeats[kept]),
        )
        if estimate:
            return estimate
        try:
            start = model.linearize(model.parameters.start())
            predicted = model.observations.layout.gather(start.value.array_r)
            mix = _mix_of_experiments(model, start.states)
        except ArithmeticError:
            return None

        def from_the_rest() -> noise.Estimate | None:
            # Both obey the same relations as the data, and take most of the signal off them.
            change = (data.values - (self.baseline.values if self.baseline else predicted))[kept]
            labels, sigma, found = data.labels[kept], self.sigma[kept], None
            if mix is not None:
                shares = mix[data.sensors.experiment[kept]]
                found = noise.from_linearity(change, sigma, numbered(labels[:, 1:]), shares)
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

        return from_root(comm, from_the_rest)


def _compare(delta: float, estimate: float, source: str) -> None:
    if estimate > DOUBTED * delta:
        ratio, side, cure = estimate / delta, "low", "Raise"
    elif delta > FAR_TOO_HIGH * estimate:
        ratio, side, cure = delta / estimate, "high", "Unless it allows for model error, lower"
    else:
        return
    logger.warning(
        "Delta is %.3g, but the data's %s put the noise at %.3g: delta looks %.2g times too %s. "
        "%s sigma or data.delta, or leave them out.",
        *(delta, source, estimate, ratio, side, cure),
    )


def _mix_of_experiments(model: PdeModel, states: Floats) -> Floats | None:
    """Return each experiment's share of fewer states, if they are so related at any coefficient."""
    parameters, count = model.parameters, states.shape[1]

    def factor(states: Floats) -> Floats:
        columns = np.moveaxis(states[:, :, : model.equation.dofs.owned], 1, -1).reshape(-1, count)
        return np.vstack(parameters.comm.allgather(np.linalg.qr(columns, mode="r")))

    def span(rows: Floats) -> Floats:
        sizes = np.linalg.norm(rows, axis=0)
        _, gains, directions = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1), False)
        return parameters.comm.bcast((sizes * directions[gains > 1e-9]).T)

    rows = factor(states)
    if count == 1 or span(rows).shape[1] == count:
        return None
    # A relation may hold at the start alone, as where an unknown source starts at zero.
    elsewhere = parameters.join(
        each.start + 0.05 * (2 + np.sin(each.keys)) * np.where(each.start, abs(each.start), 1)
        for each in parameters.unknowns
    )
    mix = span(np.vstack([rows, factor(model.linearize(elsewhere).states)]))
    return mix if 0 < mix.shape[1] < count else None
