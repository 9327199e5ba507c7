"""The readings of one state of a tank, arranged by injection."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, Indices
from resesop.case.data import Data
from resesop.case.tank import Electrodes
from resesop.data.measurements import Columns
from resesop.errors import InputError
from resesop.families.points.noise import stated_sigma
from resesop.inputs.tank import match_readings, read_tank

logger = logging.getLogger(__name__)

type Mask = NDArray[np.bool_]

# A channel is dead if it shows less than this share of what the model expects.
DEAD = 0.1


@dataclass(frozen=True, eq=False)
class Frame:
    """A list of readings. Reading k is `patterns[pattern[k]] @ T @ currents[injection[k]]`."""

    currents: Floats
    patterns: Floats
    injection: Indices
    pattern: Indices
    value: Floats
    reference: Floats | None = None
    sigma: Floats | None = None

    @property
    def calm(self) -> Floats:
        """The readings that are nearest to those of the initial conductivity."""
        return self.value if self.reference is None else self.reference

    def only(self, kept: Mask | Indices) -> "Frame":
        columns = ("injection", "pattern", "value", "reference", "sigma")
        given = {name: getattr(self, name) for name in columns}
        return replace(self, **{name: v[kept] for name, v in given.items() if v is not None})

    def vectors(self) -> Floats:
        """Return the currents and the patterns that are in use, as rows."""
        used = self.currents[np.unique(self.injection)], self.patterns[np.unique(self.pattern)]
        return np.vstack(used)

    def columns(self, prediction: Floats) -> Columns:
        identity = {"experiment": (self.injection + 1).astype(str), "channel": self.pattern + 1}
        return identity | {"value": self.value, "prediction": prediction}


def read_frame(data: Data, electrodes: Electrodes) -> Frame:
    """Read the data, paired with their reference, without what the ignored electrodes touch."""
    count = len(electrodes.names)
    tank = read_tank(data.file, count)
    stated = stated_sigma(data, tank.value)
    sigma = tank.sigma if stated is None else stated
    frame = Frame(
        tank.currents.T, tank.patterns.T, tank.injection, tank.pattern, tank.value, sigma=sigma
    )
    if data.reference:
        reference = read_tank(data.reference, count)
        in_data, in_reference = match_readings(tank, reference)
        if lost := len(tank.value) - len(in_data):
            logger.warning("%s lacks %d of the readings, which are skipped.", data.reference, lost)
        frame = replace(frame.only(in_data), reference=reference.value[in_reference])
    return _usable(frame, electrodes)


def standard_frame(electrodes: Electrodes) -> Frame:
    """Return unit currents through pairs of electrodes, each read between all neighbours."""
    unit = np.eye(len(electrodes.names))
    neighbours = currents = unit - np.roll(unit, 1, axis=1)
    if electrodes.injections == "opposite":
        currents = (unit - np.roll(unit, len(unit) // 2, axis=1))[: (len(unit) + 1) // 2]
    injection, pattern = np.indices((len(currents), len(unit))).reshape(2, -1)
    frame = Frame(currents, neighbours, injection, pattern, np.zeros(len(pattern)))
    return _usable(frame, electrodes)


def dead_readings(frame: Frame, expected: Floats) -> Mask:
    """Find, and name, the channels and injections that do not follow a rough prediction."""
    dead = np.zeros(len(expected), dtype=bool)
    kinds = (
        ("Channel", frame.pattern, frame.patterns),
        ("Injection", frame.injection, frame.currents),
    )
    for kind, number, vectors in kinds:
        power = np.bincount(number, expected**2)
        # Where the model expects next to nothing, an object may well turn the sign.
        judged = np.flatnonzero((power > 0.1 * power[power > 0].mean()) & (np.bincount(number) > 2))
        if len(judged) == 0:
            continue
        both = (frame.value, frame.calm)
        gains = np.array([np.bincount(number, each * expected)[judged] for each in both])
        gains /= power[judged]
        for index in judged[(gains < DEAD * np.median(gains, axis=1, keepdims=True)).any(axis=0)]:
            dead |= number == index
            logger.warning(
                "%s %d (electrodes %s) is dead or has the wrong sign, and is left out. "
                "Check its wires.",
                kind,
                index + 1,
                ", ".join(map(str, np.flatnonzero(vectors[index])[:8] + 1)),
            )
    return dead


def _usable(frame: Frame, electrodes: Electrodes) -> Frame:
    ignored = np.array(electrodes.ignore, dtype=int) - 1
    drives, reads = (
        vectors.any(axis=1) & ~vectors[:, ignored].any(axis=1)
        for vectors in (frame.currents, frame.patterns)
    )
    kept = drives[frame.injection] & reads[frame.pattern]
    if not kept.any():
        raise InputError(
            "Every reading lacks a current, or involves an electrode of electrodes.ignore. "
            "Check the currents, or ignore fewer."
        )
    return frame.only(kept)
