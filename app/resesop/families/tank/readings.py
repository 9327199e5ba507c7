"""The readings of one state of a tank, arranged by injection."""

import logging
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pde_models.geometry.mesh_data import Floats, Indices, Mask
from resesop.case.sections import Data
from resesop.case.tank import Electrodes
from resesop.data.measurements import Columns
from resesop.data.noise import is_stated
from resesop.errors import InputError
from resesop.families.tank.offsets import Offsets
from resesop.inputs.tank import match_readings, read_tank

logger = logging.getLogger(__name__)

# The most electrodes of one pattern that a message names.
MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class TankData:
    """A list of readings. Reading k is `patterns[pattern[k]] @ T @ currents[injection[k]]`.

    The file holds `gain * (value + offset)`. Gains and offsets are those already taken out.
    """

    currents: Floats
    patterns: Floats
    injection: Indices
    pattern: Indices
    value: Floats
    reference: Floats | None = None
    sigma: Floats | None = None  # as in the file
    gain: Floats | float = 1.0
    offset: Floats | float = 0.0
    reference_offset: Floats | float = 0.0

    @cached_property
    def offsets(self) -> Offsets:
        return Offsets(self.injection, self.patterns[self.pattern])

    def as_recorded(self, values: Floats) -> Floats:
        """Return readings, or their predictions, as the file would hold them."""
        return self.gain * (values + self.offset)

    @property
    def background_readings(self) -> Floats:
        """The readings that are nearest to those of the initial conductivity."""
        return self.value if self.reference is None else self.reference

    def select(self, kept: Mask | Indices) -> "TankData":
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        del given["currents"], given["patterns"]
        return replace(self, **{name: v[kept] for name, v in given.items() if np.ndim(v)})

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
        return f"electrodes {electrodes_of(read)} with current through {electrodes_of(driven)}"


def read_tank_data(data: Data, electrodes: Electrodes) -> TankData:
    """Read the data and their reference, without readings that involve ignored electrodes."""
    count = len(electrodes.names)
    file = read_tank(data.source, count, not is_stated(data, None), data.columns)
    tank = TankData(
        file.currents.T, file.patterns.T, file.injection, file.pattern, file.value, sigma=file.sigma
    )
    if source := data.reference_source:
        reference = read_tank(source, count, file.sigma is not None, data.columns)
        in_data, in_reference = match_readings(file, reference)
        if unmatched := len(tank.value) - len(in_data):
            logger.warning("%s lacks %d of the readings, which are skipped.", source, unmatched)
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


def electrodes_of(vector: Floats) -> str:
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
    tank = tank.select(kept)
    if (alone := tank.offsets.alone()).all():
        raise InputError(
            "Each injection has one reading, against ground, which its unknown offset hides. "
            "Give the electrode that it was read against a weight of -1 in its pattern."
        )
    return tank.select(~alone)
