"""A tank's potentials by injection, and its simulated readings as a data file."""

from collections.abc import Mapping

import numpy as np

from pde_models.families.electrodes import ElectrodeModel
from pde_models.geometry.mesh_data import Floats
from resesop.data.measurements import Columns, with_headings
from resesop.families.tank.readings import TankData


def injection_states(model: ElectrodeModel, tank: TankData, states: Floats) -> dict[str, Floats]:
    """Return the potential of each injection, named as in the column `experiment`."""
    used = np.unique(tank.injection)
    potentials = tank.currents[used] @ model.basis @ states[0]
    return {str(number + 1): each[None] for number, each in zip(used, potentials, strict=True)}


def as_data_file(
    tank: TankData, headings: Mapping[str, str | list[str]], readings: Columns
) -> Columns:
    """Return a table by four electrodes if the patterns allow it, or else by all electrodes."""
    currents, patterns = tank.currents[tank.injection], tank.patterns[tank.pattern]
    if _are_pairs(currents) and _are_pairs(patterns) and (patterns.max(axis=1) == 1).all():
        columns = {
            "source": currents.argmax(axis=1) + 1,
            "sink": currents.argmin(axis=1) + 1,
            "plus": patterns.argmax(axis=1) + 1,
            "minus": patterns.argmin(axis=1) + 1,
            "current": currents.max(axis=1),
        }
    else:
        columns = {
            f"{prefix}{number}": column
            for prefix, vectors in (("current", currents), ("measure", patterns))
            for number, column in enumerate(vectors.T, 1)
        }
    columns |= {name: readings[name] for name in ("value", "sigma") if name in readings}
    return with_headings(columns, headings)


def _are_pairs(vectors: Floats) -> bool:
    return bool(((np.count_nonzero(vectors, axis=1) == 2) & (vectors.sum(axis=1) == 0)).all())
