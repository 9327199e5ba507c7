"""How the model's T is compared with the readings: corrected by the reference, and weighted."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pde_models.geometry.mesh_data import Floats
from resesop.case.tank import TankCase
from resesop.data.measurements import Columns, NoiseLevel
from resesop.data.noise import is_stated, stated_level, stated_sigma
from resesop.errors import InputError
from resesop.families.tank.instrument import (
    CONTACT_DEVIATION,
    WALL_DEVIATION,
    Instrument,
    fit_instrument,
    mean_resistance,
)
from resesop.families.tank.noise import Noise, estimate_noise, why_not_estimable
from resesop.families.tank.readings import TankData
from resesop.families.tank.whitening import Responses, whitened

logger = logging.getLogger(__name__)

# A contact's resistance may change after the reference by this share of the body's.
CONTACT_DRIFT = 3e-4
# δ is this multiple of the estimated noise, because the estimate partly misses errors that repeat
# between injections. The value is empirical.
NOISE_MARGIN = 1.5
# δ also allows for a discretization error of this share of the objects' effect. The value is
# empirical.
MODEL_ERROR = 0.007
# An electrode is reported if it leaks this share of the current that the body would take.
REPORTED_LEAK = 0.03


@dataclass(eq=False)
class Comparison:
    """The residual is `operator @ δT.ravel() − data`, where δT is T's change from the start."""

    tank: TankData
    instrument: Instrument
    baseline: Floats  # the readings at the start
    operator: LinearOperator
    data: Floats
    level: float = 1.0  # a factor on T at the start, from the instrument's fit
    noise: NoiseLevel = field(default_factory=NoiseLevel)
    level_is_free: bool = False  # the residual ignores a drift of the water's conductivity
    facts: dict[str, Any] = field(default_factory=dict)
    extra_columns: Columns = field(default_factory=dict)

    def summary(self) -> tuple[float, NoiseLevel, dict[str, Any]]:
        """Return the fields that are broadcast to the other ranks."""
        return self.level, self.noise, self.facts

    def columns(self, change: Floats) -> Columns:
        """Return the readings, with their predictions for this change of T."""
        tank = self.tank
        prediction = self.baseline + self.instrument.operator() @ change.ravel()
        if self.level_is_free:
            varying = tank.offsets.remove(prediction)
            prediction *= (tank.value @ varying) / (varying @ varying)
        prediction += tank.offsets.fit(self.weights()) @ (tank.value - prediction)
        values = {"value": tank.as_recorded(tank.value), "prediction": tank.as_recorded(prediction)}
        return tank.labels() | values | self.extra_columns

    def weights(self) -> Floats:
        """Return each reading's inverse standard deviation, or 0 for an outlier."""
        kept = ~self.extra_columns.get("outlier", np.zeros(len(self.baseline), bool))
        return kept * self.tank.gain / self.extra_columns.get("sigma", 1.0)


def will_estimate_noise(case: TankCase, tank: TankData) -> bool:
    """Return whether the noise is unknown and can be estimated from the readings."""
    unknown = _noise_is_unknown(case, tank)
    asked = [key for key in ("instrument", "drop_outliers") if getattr(case.calibration, key)]
    reason = why_not_estimable(tank) if unknown or asked else None
    if reason and asked:
        raise InputError(f"calibration.{asked[0]} cannot be applied: {reason}. Leave it out.")
    if reason:
        logger.warning("The noise is not estimated: %s. Give data.sigma if you can.", reason)
    return unknown and not reason


def compare(
    case: TankCase, tank: TankData, resistance: Floats, responses: Responses | None
) -> Comparison:
    """Fit the instrument if asked, and weigh the readings. `resistance` is T at the start."""
    instrument, level, facts = Instrument.of(tank, resistance), 1.0, {}
    if responses and case.calibration.instrument:
        fit = fit_instrument(tank, resistance, responses.wall, responses.bulk)
        instrument = Instrument.of(tank, fit.resistance, fit.gains, fit.leaks)
        if case.calibration.background and tank.reference is not None:
            level = fit.level
        facts = {"instrument_misfit": fit.misfit, "leaks": fit.leaks.tolist()}
        for number in np.flatnonzero(fit.leaks * mean_resistance(resistance) > REPORTED_LEAK):
            logger.info("Electrode %d leaks to ground, which is allowed for.", number + 1)
    operator, baseline = instrument.operator(), tank.reference
    if baseline is None:
        baseline = instrument.readings + operator @ (resistance - instrument.resistance).ravel()
    comparison = Comparison(
        tank, instrument, baseline, operator, tank.value - baseline, level, facts=facts
    )
    if responses and _noise_is_unknown(case, tank):
        _weigh_by_estimate(comparison, case, responses)
    else:
        _weigh_as_stated(comparison, case)
    return comparison


def _noise_is_unknown(case: TankCase, tank: TankData) -> bool:
    assert case.data is not None
    return not is_stated(case.data, tank.sigma)


def _weigh_as_stated(comparison: Comparison, case: TankCase) -> None:
    assert case.data is not None
    tank = comparison.tank
    recorded = tank.as_recorded(tank.value)
    sigma = stated_sigma(case.data, case.data.source, recorded, tank.sigma, tank.name_of)
    kept = np.ones(len(tank.value), bool)
    if case.calibration.drop_outliers:
        kept = ~_estimate_noise(comparison, case).outliers
    comparison.noise = stated_level(case.data, sigma, kept & ~tank.offsets.spent(kept))
    if sigma is not None:
        # The reference is taken to be as noisy as the data.
        comparison.extra_columns["sigma"] = sigma * (1 if tank.reference is None else math.sqrt(2))
    weigh = tank.offsets.weigh(comparison.weights())
    comparison.operator, comparison.data = weigh @ comparison.operator, weigh @ comparison.data


def _weigh_by_estimate(comparison: Comparison, case: TankCase, responses: Responses) -> None:
    tank, instrument, change = comparison.tank, comparison.instrument, comparison.data
    noise = _estimate_noise(comparison, case)
    # Errors that obey linearity and reciprocity cannot be estimated, so their sizes are assumed.
    # They are the model's whole error near the electrodes, or with a reference only its drift.
    contacts, wall = CONTACT_DRIFT, case.calibration.wall
    if tank.reference is None:
        contacts, wall = CONTACT_DEVIATION, max(wall, WALL_DEVIATION)
    resistance, identity = instrument.resistance, np.eye(len(instrument.resistance))
    nuisances = [
        case.calibration.drift * resistance[None],
        contacts * mean_resistance(resistance) * identity[:, None] * identity,
        wall * responses.wall,
    ]
    matrix, comparison.data = whitened(
        instrument, noise, change, np.concatenate(nuisances), responses.bulk
    )
    comparison.operator = aslinearoperator(matrix)
    errors = NOISE_MARGIN * math.sqrt(len(matrix)), MODEL_ERROR * np.linalg.norm(comparison.data)
    comparison.noise = NoiseLevel(math.hypot(*errors), "reciprocity")
    comparison.extra_columns["sigma"] = noise.sigma * tank.gain
    comparison.level_is_free = case.calibration.drift > 0


def _estimate_noise(comparison: Comparison, case: TankCase) -> Noise:
    """Estimate the noise, and mark and report the outliers."""
    tank = comparison.tank
    noise = estimate_noise(tank, comparison.instrument, comparison.data, case.calibration.drift)
    comparison.extra_columns["outlier"] = noise.outliers
    if len(outliers := np.flatnonzero(noise.outliers)):
        logger.warning(
            "%d reading(s) contradict the others and are left out, such as channel %d of "
            "injection %d. The report lists them.",
            len(outliers),
            tank.pattern[outliers[0]] + 1,
            tank.injection[outliers[0]] + 1,
        )
    return noise
