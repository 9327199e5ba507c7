"""How the model's T is compared with the readings: corrected by the reference, and weighted."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from pde_models.geometry.mesh_data import Floats
from resesop.case.schema import Case
from resesop.data.measurements import Columns
from resesop.errors import InputError
from resesop.families.tank.instrument import CONTACTS, WALL, Instrument, fit_instrument, typical
from resesop.families.tank.noise import Noise, estimate_noise, obstacle
from resesop.families.tank.readings import Frame
from resesop.families.tank.whitening import Responses, whitened

logger = logging.getLogger(__name__)

# A contact's resistance may change after the reference by this share of the body's.
CONTACT_DRIFT = 3e-4
# Errors that repeat from one injection to the next are partly hidden from the estimate, and a mesh
# gets a share of the objects' effect wrong. Both allowances are from experience.
MARGIN, MODEL_ERROR = 1.5, 0.007
# An electrode is pointed out if it leaks this share of the current that the body would take.
LEAKY = 0.03


@dataclass(eq=False)
class Comparison:
    """The residual is `operator @ δT.ravel() − data`, where δT is T's change from the start."""

    frame: Frame
    instrument: Instrument
    baseline: Floats  # the readings at the start
    operator: LinearOperator
    data: Floats
    level: float = 1.0  # a last correction of the T at the start
    delta: float | None = None
    source: str = "unknown"
    level_is_free: bool = False  # the residual does not see the water drift
    facts: dict[str, Any] = field(default_factory=dict)
    remarks: Columns = field(default_factory=dict)

    def summary(self) -> tuple[float, float | None, str, dict[str, Any]]:
        return self.level, self.delta, self.source, self.facts

    def columns(self, change: Floats) -> Columns:
        prediction = self.baseline + self.instrument.operator() @ change.ravel()
        if self.level_is_free:
            misfit = self.frame.value - prediction
            prediction += prediction * (misfit @ prediction) / (prediction @ prediction)
        return self.frame.columns(prediction) | self.remarks


def estimates_noise(case: Case, frame: Frame) -> bool:
    """Return whether the noise is unknown and the readings allow to estimate it."""
    unknown = _noise_is_unknown(case, frame)
    asked = [key for key in ("instrument", "drop_outliers") if getattr(case.calibration, key)]
    hindrance = obstacle(frame) if unknown or asked else None
    if hindrance and asked:
        raise InputError(f"calibration.{asked[0]} cannot be applied: {hindrance}. Leave it out.")
    if hindrance:
        logger.warning("The noise is not estimated: %s. Give data.sigma if you can.", hindrance)
    return unknown and not hindrance


def compare(
    case: Case, frame: Frame, resistance: Floats, responses: Responses | None
) -> Comparison:
    """`resistance` is T at the start."""
    instrument, level, facts = Instrument.of(frame, resistance), 1.0, {}
    if responses and case.calibration.instrument:
        fit = fit_instrument(frame, resistance, responses.wall, responses.bulk)
        instrument = Instrument.of(frame, fit.resistance, fit.gains, fit.leaks)
        if case.calibration.background and frame.reference is not None:
            level = fit.level
        facts = {"instrument_misfit": fit.misfit, "leaks": fit.leaks.tolist()}
        for number in np.flatnonzero(fit.leaks * typical(resistance) > LEAKY):
            logger.info("Electrode %d leaks to ground, which is allowed for.", number + 1)
    operator, baseline = instrument.operator(), frame.reference
    if baseline is None:
        baseline = instrument.readings + operator @ (resistance - instrument.resistance).ravel()
    comparison = Comparison(
        frame, instrument, baseline, operator, frame.value - baseline, level, facts=facts
    )
    if responses and _noise_is_unknown(case, frame):
        _weigh_by_estimate(comparison, case, responses)
    else:
        _weigh_as_given(comparison, case)
    return comparison


def _noise_is_unknown(case: Case, frame: Frame) -> bool:
    assert case.data is not None
    return frame.sigma is None and case.data.delta is None


def _weigh_as_given(comparison: Comparison, case: Case) -> None:
    assert case.data is not None
    frame = comparison.frame
    weights = np.ones(len(frame.value))
    if case.calibration.drop_outliers:
        weights *= ~_examine(comparison, case).outliers
    if frame.sigma is not None:
        comparison.delta, comparison.source = math.sqrt(weights.sum()), "sigma"
        # The reference is taken to be as noisy as the data.
        comparison.remarks["sigma"] = frame.sigma * (1 if frame.reference is None else math.sqrt(2))
        weights /= comparison.remarks["sigma"]
    if case.data.delta is not None:
        comparison.delta, comparison.source = case.data.delta, "given"
    comparison.operator = aslinearoperator(sparse.diags_array(weights)) @ comparison.operator
    comparison.data = weights * comparison.data


def _weigh_by_estimate(comparison: Comparison, case: Case, responses: Responses) -> None:
    frame, instrument, change = comparison.frame, comparison.instrument, comparison.data
    noise = _examine(comparison, case)
    # What obeys linearity and reciprocity cannot be estimated so. Without a reference it is all
    # that the model gets wrong near the electrodes, and with one only what has changed since.
    contacts, wall = CONTACT_DRIFT, case.calibration.wall
    if frame.reference is None:
        contacts, wall = CONTACTS, max(wall, WALL)
    resistance, unit = instrument.resistance, np.eye(len(instrument.resistance))
    nuisances = [
        case.calibration.drift * resistance[None],
        contacts * typical(resistance) * unit[:, None] * unit,
        wall * responses.wall,
    ]
    matrix, comparison.data = whitened(
        instrument, noise, change, np.concatenate(nuisances), responses.bulk
    )
    comparison.operator = aslinearoperator(matrix)
    errors = MARGIN * math.sqrt(len(matrix)), MODEL_ERROR * np.linalg.norm(comparison.data)
    comparison.delta, comparison.source = math.hypot(*errors), "reciprocity"
    comparison.remarks["sigma"] = noise.sigma
    comparison.level_is_free = case.calibration.drift > 0


def _examine(comparison: Comparison, case: Case) -> Noise:
    """Estimate the noise, and point out the outliers."""
    frame = comparison.frame
    noise = estimate_noise(frame, comparison.instrument, comparison.data, case.calibration.drift)
    comparison.remarks["outlier"] = noise.outliers
    if len(stray := np.flatnonzero(noise.outliers)):
        logger.warning(
            "%d reading(s) contradict the others and are left out, such as channel %d of "
            "injection %d. The report lists them.",
            len(stray),
            frame.pattern[stray[0]] + 1,
            frame.injection[stray[0]] + 1,
        )
    return noise
