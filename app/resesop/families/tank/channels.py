"""Prepare a tank's channels by a rough prediction: their order, offsets, failures and gains."""

import logging
from dataclasses import replace

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.case.sections import Data
from resesop.case.tank import TankCase
from resesop.errors import InputError
from resesop.families.tank.calibration import robust_fit
from resesop.families.tank.instrument import Instrument
from resesop.families.tank.readings import TankData, electrodes_of

logger = logging.getLogger(__name__)

# The least mean of sign(reading · prediction), over the half of the readings with the larger
# predictions.
LEAST_AGREEMENT = 0.5
# A channel or injection is dead if its gain (readings over predictions) is below this share of the
# median gain.
DEAD_SHARE = 0.1
# A channel or injection is tested only if its predicted power is above this share of the mean.
# Where the prediction is near zero, an object may reverse the sign.
LEAST_POWER = 0.1
# A channel or injection is tested only if it has at least this many readings.
LEAST_READINGS = 3
# A reading gives no gain if it is below this share of the median reading.
LEAST_DIVISOR = 0.1
# A fitted gain is at most this multiple of the typical one.
LARGEST_GAIN = 100


def prepared(case: TankCase, tank: TankData, resistance: Floats) -> TankData:
    """Refuse readings in a wrong order, drop dead channels, and take out offsets and gains."""
    assert case.data is not None
    expected = Instrument.of(tank, resistance).readings
    centred = _centred(tank, expected)
    _check_signs(case.data, centred, expected)
    alive = ~_dead_readings(tank, centred, expected)
    tank = centred.select(alive)
    if case.calibration.normalize:
        tank = normalized(tank, expected[alive])
        if dropped := alive.sum() - len(tank.value):
            logger.info("%d readings are too near zero to be normalized.", dropped)
    return tank


def larger_half(values: Floats) -> Mask:
    return np.abs(values) >= np.median(np.abs(values))


def _centred(tank: TankData, expected: Floats) -> TankData:
    """Take out most of each offset, so that the readings have the model's size and signs."""
    offset = tank.offsets.rough(tank.value, expected)
    tank = replace(tank, value=tank.value - offset, offset=offset)
    if tank.reference is None:
        return tank
    offset = tank.offsets.rough(tank.reference, expected)
    return replace(tank, reference=tank.reference - offset, reference_offset=offset)


def _check_signs(section: Data, tank: TankData, expected: Floats) -> None:
    large = larger_half(expected)
    for path, values in (
        (section.reference_source, tank.background_readings),
        (section.source, tank.value),
    ):
        if path and np.mean(np.sign(expected * values)[large]) < LEAST_AGREEMENT:
            raise InputError(
                f"The readings in {path} do not resemble those of a tank with these electrodes. "
                "Check the order of the electrodes and of the readings, and their sign."
            )


def _dead_readings(tank: TankData, centred: TankData, expected: Floats) -> Mask:
    """Mark and report the channels and injections that do not follow a rough prediction.

    Against ground, a dead channel may read the offset alone, or nothing at all.
    """
    pairs = []
    for read, rest in (
        (tank.value, centred.value),
        (tank.background_readings, centred.background_readings),
    ):
        scale = np.median(np.abs(rest)) / np.median(np.abs(expected))
        pairs += [(rest, expected), (read, scale * expected + read - rest)]
    dead = np.zeros(len(expected), dtype=bool)
    for kind, number, vectors in (
        ("Channel", tank.pattern, tank.patterns),
        ("Injection", tank.injection, tank.currents),
    ):
        # A dead channel is no evidence against an injection.
        silent = [_silent(number[~dead], read[~dead], model[~dead]) for read, model in pairs]
        for index in np.unique(np.concatenate(silent)):
            dead |= number == index
            logger.warning(
                "%s %d (electrodes %s) is dead or has the wrong sign, and is left out. "
                "Check its wires.",
                kind,
                index + 1,
                electrodes_of(vectors[index]),
            )
    return dead


def _silent(group: Indices, values: Floats, expected: Floats) -> Indices:
    """Return the groups of readings whose gain is far below that of the others."""
    power = np.bincount(group, expected**2)
    strong = power > LEAST_POWER * power[power > 0].mean()
    tested = np.flatnonzero(strong & (np.bincount(group) >= LEAST_READINGS))
    gains = np.bincount(group, values * expected)[tested] / power[tested]
    return tested[gains < DEAD_SHARE * np.median(gains)] if len(tested) else tested


def normalized(tank: TankData, expected: Floats) -> TankData:
    """Divide by the gains that turn the model's readings into the reference."""
    # The offsets pass through the gains too, so they are put back first.
    value, reference = tank.value + tank.offset, tank.background_readings + tank.reference_offset
    tank = replace(tank, value=value, reference=reference)
    gain = (_channel_gains if tank.offsets.grounded.any() else _reading_gains)(tank, expected)
    kept = gain > 0
    gain, value, reference = gain[kept], value[kept], reference[kept]
    divided = replace(tank.select(kept), value=value / gain, reference=reference / gain, gain=gain)
    return _centred(divided, expected[kept])


def _reading_gains(tank: TankData, expected: Floats) -> Floats:
    """Return the gain of each reading, or 0 where the model's error would decide it."""
    large = np.abs(expected) > LEAST_DIVISOR * np.median(np.abs(expected))
    return tank.background_readings / np.where(large, expected, np.inf)


def _channel_gains(tank: TankData, expected: Floats) -> Floats:
    """Fit one gain for each pattern, since offsets leave single readings' gains undetermined.

    It is 0 for a channel that reads next to nothing, such as the grounded electrode.
    """
    reference = tank.background_readings
    sizes = np.sqrt(np.bincount(tank.pattern, reference**2))
    channels = np.flatnonzero(sizes > LEAST_DIVISOR * np.median(sizes[sizes > 0]))
    member = tank.pattern[:, None] == channels
    typical = np.abs(tank.offsets.remove(reference)).sum() / np.abs(expected).sum()
    columns = member * reference[:, None] / typical
    return member @ (typical / robust_fit(tank.offsets, columns, expected, 1 / LARGEST_GAIN))
