"""Check on blocks of held-out readings how closely the data may be fitted.

An estimate from the readings' scatter misses errors that neighbours share. Fitting those does not
help much to predict a whole block of other readings, though it does for single neighbours.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from pde_models.fem.collective import from_root
from pde_models.forward.observations import Sensors
from pde_models.geometry.mesh_data import Floats
from resesop.data.blocks import blocks_of
from resesop.data.held_out import LEAST_GROUPS, choose_groups, hold_out
from resesop.data.measurements import Measurements, NoiseLevel
from resesop.solver.iteration import Iteration
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings
from resesop.solver.spaces import norm

logger = logging.getLogger(__name__)

# The most iterations of the trial.
TRIAL_ITERATIONS = 100
# An iterate counts as equal to the best if its held-out misfit is within this factor of the least.
AS_GOOD = 1.05
# An error of prediction above this multiple of the estimate is itself a sign of more noise.
POOR_PREDICTION = 1.5
# The estimate is raised only if fitting on down to it makes the field grow by this factor more than
# it improves the prediction. Real detail does the opposite.
GROWTH_OVER_GAIN = 1.1
# The estimate is raised only if it rises by more than this many standard errors.
SIGNIFICANT = 3.0
# If the estimate must be raised by more than this factor, the run does not count as converged.
MODEL_IN_DOUBT = 10.0
# If the noise is unknown, an error of prediction above this share of the start's gets a warning.
NOTABLE_SHARE = 0.01
# Readings count as dense, and so as likely to share errors, from this many places and times on.
DENSE = 256


def checked_noise(given: Measurements, problem: InverseProblem, settings: Settings) -> NoiseLevel:
    """Return the noise level, raised if held-out readings do not support it. Collective.

    If it is unknown and the readings are dense, the held-out misfit is taken as the noise level.
    If that is far above the misfit of the fitted readings, the held-out rule gets a floor instead.
    """
    noise, sensors = given.noise, given.sensors
    if not (sensors and settings.method_class.regularizes):
        return noise
    if noise.from_scatter and noise.delta and settings.stop in ("auto", "discrepancy"):
        trial = _Trial.run(given, problem, settings, noise.delta)
        return (trial and _raised(noise.delta, trial)) or noise
    if noise.delta is None and given.held_out and _are_dense(sensors):
        trial = _Trial.run(given, problem, settings, 0.0)
        return _from_prediction(trial, settings) if trial else noise
    return noise


def _raised(estimate: float, trial: "_Trial") -> NoiseLevel | None:
    if (level := trial.higher_level(estimate)) is None:
        return None
    logger.warning(
        "Fitting down to the estimated noise of %.3g hardly helps to predict held-out readings: "
        "neighbours share part of their errors, or the model does not describe them. The run "
        "takes the noise to be %.3g. Give data.sigma if you know it.",
        *(estimate, level),
    )
    if level > MODEL_IN_DOUBT * estimate:
        return NoiseLevel(estimate, "held-out", floor=level, from_scatter=True)
    return NoiseLevel(level, "held-out", from_scatter=True)


def _from_prediction(trial: "_Trial", settings: Settings) -> NoiseLevel:
    best = int(trial.predicted.argmin())
    least = float(trial.predicted[best])
    if least > NOTABLE_SHARE * trial.predicted[0]:
        logger.warning(
            "The noise is unknown, and the readings are so dense that neighbours may share errors. "
            "Those would pass for fine detail of the field. Give data.sigma, with room for them. "
            "If the start's level is a guess, set calibration.background = true."
        )
    levels_off = best < len(trial.predicted) - 1 and least < POOR_PREDICTION * trial.fitted.min()
    if levels_off and settings.stop == "auto":
        return NoiseLevel(least, "held-out", from_scatter=True)
    return NoiseLevel(floor=trial.floor())


def _are_dense(sensors: Sensors) -> bool:
    return len(np.unique(np.column_stack([sensors.points, sensors.time]), axis=0)) >= DENSE


@dataclass(frozen=True)
class _Trial:
    """A trial run with some blocks held out. Its misfits are scaled to the size of all readings.

    Attributes:
        fitted: Each iterate's misfit of the readings that it was fitted to.
        predicted: Each iterate's held-out misfit, raised to `fitted` where chance made it lower.
        distances: Each iterate's distance from the start.
        count: The number of held-out readings.
        dense: Whether the readings are so dense that a block should be predicted well.
        tau: The factor τ of the discrepancy principle.
    """

    fitted: Floats
    predicted: Floats
    distances: Floats
    count: int
    dense: bool
    tau: float

    @classmethod
    def run(
        cls, given: Measurements, problem: InverseProblem, settings: Settings, delta: float
    ) -> "_Trial | None":
        """Iterate down to δ, or until the prediction gets worse. None if blocks are too few."""
        space, sensors = given.model.observations, given.sensors
        assert sensors is not None
        blocks = from_root(space.layout.comm, lambda: blocks_of(sensors))
        if blocks.max() < LEAST_GROUPS:
            return None
        weights, ones, held = space.weights, space.ones(), choose_groups(blocks)
        whole = norm(space, ones)
        try:
            held_out = hold_out(space, held)
            shares = norm(space, ones) / whole, norm(held_out, ones) / whole
            given.model.reset_solvers()
            iteration = Iteration(
                replace(problem, delta=None, held_out=held_out, model_error=shares[0] * delta),
                settings.model_copy(
                    update={"stop": "held-out", "max_iterations": TRIAL_ITERATIONS}
                ),
            )
            rows = [(r["residual"], r["held_out_residual"], r["distance"]) for r in iteration]
        finally:
            space.weights = weights
        fitted, predicted, distances = (np.array(rows) / (*shares, 1)).T
        dense, tau = _are_dense(sensors), settings.discrepancy_factor
        return cls(fitted, np.maximum(fitted, predicted), distances, int(held.sum()), dense, tau)

    @property
    def _first_good(self) -> int:
        return int(np.argmax(self.predicted <= AS_GOOD * self.predicted.min()))

    def higher_level(self, estimate: float, last: int = -1) -> float | None:
        """Return a level to replace the estimate, or None. Iterate `last` is at the estimate."""
        least, stop = self.predicted.min(), self._first_good
        level = self.fitted[stop]
        if self.dense and least > max(POOR_PREDICTION * estimate, level):
            level, stop = least, min([stop, *np.flatnonzero(self.fitted <= self.tau * least)])
        gain = self.predicted[stop] / (self.predicted[last] or np.inf)
        only_grows = self.distances[last] > GROWTH_OVER_GAIN * gain * self.distances[stop]
        margin = max(self.tau, 1 + SIGNIFICANT / math.sqrt(2 * self.count))
        return float(level) if only_grows and level > margin * estimate else None

    def floor(self) -> float | None:
        """Return the level below which fitting does not help, if the trial passed one."""
        stop = self._first_good
        if stop in (0, len(self.fitted) - 1):
            return None
        return self.higher_level(self.fitted[stop], stop) or float(self.fitted[stop] / self.tau)
