"""Say when a tank's model cannot explain the reference, or its readings hide any object.

Neither shows in the residual: the noise estimate takes such errors for noise, and δ grows until a
faint or blank image meets it.
"""

import logging

import numpy as np
from scipy import linalg

from pde_models.families.electrodes import RANK_TOLERANCE
from pde_models.geometry.mesh_data import Floats
from resesop.case.tank import TankCase
from resesop.errors import InputError
from resesop.families.tank.calibration import robust_fit
from resesop.families.tank.channels import larger_half, normalized
from resesop.families.tank.comparison import Comparison
from resesop.families.tank.instrument import Instrument, mean_resistance
from resesop.families.tank.noise import reciprocal_design, why_not_estimable
from resesop.families.tank.readings import TankData

logger = logging.getLogger(__name__)

# The misfit is the mean share by which the model misses the reference's larger readings, beyond
# their noise. Above this it gets a warning, or a refusal if gains are shown to be its cause. The
# tutorial's leaky instrument leaves 0.07.
LARGE_MISFIT = 0.12
# A misfit above this gets a warning if gains are shown to be its cause.
HARMFUL_GAINS = 0.03
# Gains are the cause if dividing by them makes the changes' contradictions this many times smaller.
GAIN_EVIDENCE = 1.5
# The reference may differ from the model by this factor without a warning.
LARGEST_SCALE = 1.3
# An image is next to blank if the first residual is below this multiple of δ.
FAINT = 2
# Such an image gets a warning if the estimated noise is above this share of the median reading.
LOUD_NOISE = 0.02


def check_plausibility(case: TankCase, comparison: Comparison, resistance: Floats) -> None:
    """Warn of implausible data, or refuse them. `resistance` is T before any calibration."""
    if comparison.tank.reference is not None:
        _check_reference(case, comparison, resistance)
    _check_noise(comparison)


def _check_reference(case: TankCase, comparison: Comparison, resistance: Floats) -> None:
    assert case.data is not None
    tank, calibration = comparison.tank, case.calibration
    expected = Instrument.of(tank, resistance).readings
    scale, misfit = _scale_and_misfit(comparison, expected, mean_resistance(resistance))
    has_gains = misfit > HARMFUL_GAINS and not calibration.normalize and _has_gains(tank, expected)
    problem = f"The model misses the reference {case.data.reference} by {100 * misfit:.0f} %"
    if has_gains:
        problem += ", because the channels have gains of their own"
        cure = "Set calibration.normalize = true."
        if misfit > LARGE_MISFIT:
            raise InputError(f"{problem}. No image could be trusted. {cure}")
        logger.warning("%s. The image may be faint or wrong. %s", problem, cure)
    elif misfit > LARGE_MISFIT:
        cure = "Check the tank's shape, the electrodes and unknown.initial."
        if not calibration.normalize:
            cure += " If the channels have gains of their own, set calibration.normalize = true."
        logger.warning("%s. The image may be blank or wrong. %s", problem, cure)
    elif not (
        calibration.background or calibration.normalize or 1 / LARGEST_SCALE < scale < LARGEST_SCALE
    ):
        logger.warning(
            "The reference is %.3g times what unknown.initial predicts, so the image's contrast "
            "is wrong. Set calibration.background = true.",
            scale,
        )


def _scale_and_misfit(
    comparison: Comparison, expected: Floats, body_resistance: float
) -> tuple[float, float]:
    """Fit the model's level and contacts to the reference. Return the level and the misfit.

    The contacts are free because their drop cancels in differences.
    """
    tank, reference = comparison.tank, comparison.tank.background_readings
    drops = tank.currents[tank.injection] * tank.patterns[tank.pattern]
    columns = np.column_stack([expected, body_resistance * drops[:, drops.any(axis=0)]])
    factors = robust_fit(tank.offsets, columns, reference, -np.inf)
    fitted = columns @ factors
    error = tank.offsets.remove(reference - fitted)
    excess = np.abs(error) - comparison.extra_columns.get("sigma", 0.0) / tank.gain
    large = larger_half(fitted)
    size = np.maximum(np.abs(fitted), np.abs(fitted + error))
    return float(factors[0]), float(np.mean(excess[large].clip(0) / size[large]))


def _has_gains(tank: TankData, expected: Floats) -> bool:
    """Return whether the changes are much nearer to linear and reciprocal once normalized."""
    if why_not_estimable(tank):
        return False
    divided = normalized(tank, expected)
    change = divided.value + divided.offset - divided.background_readings - divided.reference_offset
    changes = divided.offsets.remove(np.column_stack([change, divided.gain * change]))
    changes /= np.maximum(linalg.norm(changes, axis=0), np.finfo(float).tiny)
    design = reciprocal_design(divided)
    explained = design @ linalg.lstsq(design.T @ design, design.T @ changes, RANK_TOLERANCE)[0]
    after, before = linalg.norm(changes - explained, axis=0)
    return bool(before > GAIN_EVIDENCE * after)


def _check_noise(comparison: Comparison) -> None:
    tank, noise = comparison.tank, comparison.noise
    if noise.source != "reciprocity" or linalg.norm(comparison.data) > FAINT * (noise.delta or 0):
        return
    sigma = np.median(comparison.extra_columns["sigma"] / tank.gain)
    if (share := sigma / np.median(np.abs(tank.value))) > LOUD_NOISE:
        logger.warning(
            "The readings contradict each other by %.0f %%, which hides objects: a blank image "
            "does not show that there are none. Check the wires and the order of the readings.%s",
            100 * share,
            " If the channels have gains of their own, give data.reference and set "
            "calibration.normalize = true." * (tank.reference is None),
        )
