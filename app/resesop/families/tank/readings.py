"""The readings of one state of a tank, arranged by injection."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.case.sections import Data
from resesop.case.tank import Electrodes
from resesop.data.measurements import Columns, Mask
from resesop.errors import InputError
from resesop.inputs.tank import match_readings, read_tank

logger = logging.getLogger(__name__)

# A channel or injection is dead if its gain (readings over predictions) is below this share of the
# median gain.
DEAD_SHARE = 0.1
# A channel or injection is tested only if its predicted power is above this share of the mean.
# Where the prediction is near zero, an object may reverse the sign.
LEAST_POWER = 0.1
# A channel or injection is tested only if it has at least this many readings.
LEAST_READINGS = 3
# The most electrodes of one pattern that a message names.
MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class TankData:
    """A list of readings. Reading k is `patterns[pattern[k]] @ T @ currents[injection[k]]`."""

    currents: Floats
    patterns: Floats
    injection: Indices
    pattern: Indices
    value: Floats
    reference: Floats | None = None
    sigma: Floats | None = None

    @property
    def background_readings(self) -> Floats:
        """The readings that are nearest to those of the initial conductivity."""
        return self.value if self.reference is None else self.reference

    def select(self, kept: Mask | Indices) -> "TankData":
        columns = ("injection", "pattern", "value", "reference", "sigma")
        given = {name: getattr(self, name) for name in columns}
        return replace(self, **{name: v[kept] for name, v in given.items() if v is not None})

    def vectors(self) -> Floats:
        """Return the currents and the patterns that are in use, as rows."""
        used = self.currents[np.unique(self.injection)], self.patterns[np.unique(self.pattern)]
        return np.vstack(used)

    def labels(self) -> Columns:
        """Return the columns that identify each reading."""
        return {"experiment": (self.injection + 1).astype(str), "channel": self.pattern + 1}

    def name_of(self, reading: int) -> str:
        """Describe a reading by its electrodes, so that a user can find it in the file."""
        read, driven = self.patterns[self.pattern[reading]], self.currents[self.injection[reading]]
        return f"electrodes {_electrodes_of(read)} with current through {_electrodes_of(driven)}"


def read_tank_data(data: Data, electrodes: Electrodes) -> TankData:
    """Read the data and their reference, without readings that involve ignored electrodes."""
    count = len(electrodes.names)
    file = read_tank(data.file, count)
    tank = TankData(
        file.currents.T, file.patterns.T, file.injection, file.pattern, file.value, sigma=file.sigma
    )
    if data.reference:
        reference = read_tank(data.reference, count)
        in_data, in_reference = match_readings(file, reference)
        if unmatched := len(tank.value) - len(in_data):
            logger.warning(
                "%s lacks %d of the readings, which are skipped.", data.reference, unmatched
            )
        tank = replace(tank.select(in_data), reference=reference.value[in_reference])
    return _usable(tank, electrodes)


def standard_protocol(electrodes: Electrodes) -> TankData:
    """Return unit currents through pairs of electrodes, each read between all neighbours."""
    unit = np.eye(len(electrodes.names))
    neighbours = currents = unit - np.roll(unit, 1, axis=1)
    if electrodes.injections == "opposite":
        currents = (unit - np.roll(unit, len(unit) // 2, axis=1))[: (len(unit) + 1) // 2]
    injection, pattern = np.indices((len(currents), len(unit))).reshape(2, -1)
    tank = TankData(currents, neighbours, injection, pattern, np.zeros(len(pattern)))
    return _usable(tank, electrodes)


def dead_readings(tank: TankData, expected: Floats) -> Mask:
    """Mark and report the channels and injections that do not follow a rough prediction."""
    dead = np.zeros(len(expected), dtype=bool)
    kinds = (
        ("Channel", tank.pattern, tank.patterns),
        ("Injection", tank.injection, tank.currents),
    )
    for kind, number, vectors in kinds:
        power = np.bincount(number, expected**2)
        strong = power > LEAST_POWER * power[power > 0].mean()
        tested = np.flatnonzero(strong & (np.bincount(number) >= LEAST_READINGS))
        if len(tested) == 0:
            continue
        both = (tank.value, tank.background_readings)
        gains = np.array([np.bincount(number, each * expected)[tested] for each in both])
        gains /= power[tested]
        for index in tested[
            (gains < DEAD_SHARE * np.median(gains, axis=1, keepdims=True)).any(axis=0)
        ]:
            dead |= number == index
            logger.warning(
                "%s %d (electrodes %s) is dead or has the wrong sign, and is left out. "
                "Check its wires.",
                kind,
                index + 1,
                _electrodes_of(vectors[index]),
            )
    return dead


def _electrodes_of(vector: Floats) -> str:
    return ", ".join(map(str, np.flatnonzero(vector)[:MOST_NAMED] + 1))


def _usable(tank: TankData, electrodes: Electrodes) -> TankData:
    ignored = np.array(electrodes.ignore, dtype=int) - 1
    drives, reads = (
        vectors.any(axis=1) & ~vectors[:, ignored].any(axis=1)
        for vectors in (tank.currents, tank.patterns)
    )
    kept = drives[tank.injection] & reads[tank.pattern]
    if not kept.any():
        raise InputError(
            "Every reading lacks a current, or involves an electrode of electrodes.ignore. "
            "Check the currents, or ignore fewer."
        )
    return tank.select(kept)
