"""How an instrument turns the tank's resistance matrix T into readings.

A real one drives other currents than it states, and each electrode leaks a little through its
wiring to ground. Ground is taken to be the electrode by which most of the current leaves. Such
faults break linearity and reciprocity, so a reference shows them whatever the tank's model lacks.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator

from pde_models.geometry.mesh_data import Floats
from resesop.families.tank.readings import TankData

# The prior of the fit, as relative standard deviations: of each injection's current,
CURRENT_DEVIATION = 0.03
# of each electrode's leak, against the body's conductance,
LEAK_DEVIATION = 0.02
# of each contact's resistance, against the body's,
CONTACT_DEVIATION = 0.03
# of the conductivity's level,
LEVEL_DEVIATION = 0.3
# of the conductivity in a patch along the wall,
WALL_DEVIATION = 0.3
# and in a patch inside a tank without objects.
BULK_DEVIATION = 0.01
# The misfit that the fitted instrument leaves, as a share of a reading and of the readings' rms.
MISFIT = 0.002
# Modes of T whose deviation is below this share of the body's resistance are left out.
LEAST_MODE = 1e-5
GAUSS_NEWTON_STEPS = 3
# In the first step, this share of a reading's squared misfit is added to its variance. In later
# ones all of it is, so that what the fit cannot explain loses its weight.
FIRST_ROBUSTNESS = 0.01


class Pairs:
    """Symmetric matrices, kept as their upper triangles."""

    def __init__(self, size: int) -> None:
        self.rows, self.columns = np.triu_indices(size)
        self.diagonal = np.eye(len(self.rows))[self.rows == self.columns]
        self._place = np.empty((size, size), dtype=int)
        self._place[self.rows, self.columns] = np.arange(len(self.rows))
        self._place[self.columns, self.rows] = np.arange(len(self.rows))

    def pack(self, matrices: Floats) -> Floats:
        return matrices[..., self.rows, self.columns]

    def unpack(self, triangle: Floats) -> Floats:
        return triangle[self._place]

    def products(self, left: Floats, right: Floats) -> Floats:
        """Return the matrix that takes a packed T to leftₖᵀ T rightₖ for each row k."""
        i, j = self.rows, self.columns
        return left[:, i] * right[:, j] + (i != j) * left[:, j] * right[:, i]

    def on_whole(self, matrix: Floats) -> Floats:
        """Turn a matrix that acts on packed T into one that acts on T.ravel()."""
        return (matrix * np.where(self.rows == self.columns, 1, 0.5))[:, self._place.ravel()]


@dataclass(frozen=True, eq=False)
class Instrument:
    """A change δT changes reading k by `currents[k] @ δT @ probes[k]`."""

    currents: Floats
    probes: Floats
    resistance: Floats  # the T at which this holds
    potentials: Floats  # of the electrodes against ground, during each reading
    readings: Floats

    @classmethod
    def of(
        cls,
        tank: TankData,
        resistance: Floats,
        gains: Floats | None = None,
        leaks: Floats | None = None,
    ) -> "Instrument":
        """`gains` multiply the injections; `leaks` are conductances from electrodes to ground."""
        unit = np.eye(len(resistance))
        currents = tank.currents if gains is None else tank.currents * gains[:, None]
        patterns = tank.patterns - tank.patterns.mean(axis=1, keepdims=True)
        drives, potentials = np.zeros((2, *currents.shape))
        probes = np.zeros((len(tank.pattern), len(unit)))
        grounds = tank.currents.argmin(axis=1)
        for ground in np.unique(grounds[tank.injection]):
            # What enters the tank by any electrode leaves it by the ground.
            returning = unit - unit[:, [ground]]
            grounded = returning.T @ resistance @ returning
            leaking = 0 if leaks is None else leaks[:, None] * grounded
            entering = returning @ linalg.inv(unit + leaking)
            own, read = grounds == ground, grounds[tank.injection] == ground
            drives[own] = currents[own] @ entering.T
            potentials[own] = drives[own] @ resistance @ returning
            probes[read] = patterns[tank.pattern[read]] @ entering.T
        potentials = potentials[tank.injection]
        readings = (potentials * patterns[tank.pattern]).sum(axis=1)
        return cls(drives[tank.injection], probes, resistance, potentials, readings)

    def by_leaks(self, tank: TankData) -> Floats:
        """Return the derivative of the readings by each electrode's leak."""
        seen = self.probes @ self.resistance
        ground = tank.currents.argmin(axis=1)[tank.injection, None]
        return self.potentials * (np.take_along_axis(seen, ground, axis=1) - seen)

    def operator(self) -> LinearOperator:
        """Return the map from δT.ravel() to the change of the readings."""
        currents, probes, shape = self.currents, self.probes, self.resistance.shape
        return LinearOperator(
            (len(probes), self.resistance.size),
            matvec=lambda change: np.einsum("ki,ki->k", currents @ change.reshape(shape), probes),
            rmatvec=lambda weights: ((currents.T * weights) @ probes).ravel(),
            dtype=float,
        )


@dataclass(frozen=True, eq=False)
class InstrumentFit:
    gains: Floats
    leaks: Floats
    resistance: Floats
    level: float  # the tank's resistance over the model's
    misfit: float  # relative to the readings


def mean_resistance(resistance: Floats) -> float:
    """Return the mean resistance between an electrode and all others."""
    return float(resistance.diagonal().mean())


def fit_instrument(tank: TankData, resistance: Floats, wall: Floats, bulk: Floats) -> InstrumentFit:
    """Fit the reference by Gauss-Newton steps. `wall` and `bulk` are T's responses to patches.

    T itself may move, most of all near the electrodes, or else its errors would pass for leaks.
    """
    pairs, unit = Pairs(len(resistance)), mean_resistance(resistance)
    inside = 1.0 if tank.reference is None else BULK_DEVIATION  # objects may be there
    others = [
        CONTACT_DEVIATION * unit * pairs.diagonal,
        WALL_DEVIATION * pairs.pack(wall),
        inside * pairs.pack(bulk),
    ]
    spread = np.vstack(others)
    variances, modes = linalg.eigh(spread.T @ spread)
    significant = variances > (LEAST_MODE * unit) ** 2
    modes = np.column_stack(
        [
            LEVEL_DEVIATION * pairs.pack(resistance),
            modes[:, significant] * variances[significant] ** 0.5,
        ]
    )
    injections = tank.injection[:, None] == np.arange(len(tank.currents))
    ends = np.cumsum([modes.shape[1], len(tank.currents), len(resistance)])
    variance = MISFIT**2 * (tank.background_readings**2 + np.mean(tank.background_readings**2))

    def unpack(x: Floats) -> tuple[Floats, Floats, Floats]:
        shape, gains, leaks = np.split(x, ends[:-1])
        return (
            resistance + pairs.unpack(modes @ shape),
            1 + CURRENT_DEVIATION * gains,
            LEAK_DEVIATION / unit * leaks,
        )

    x = np.zeros(ends[-1])
    instrument = Instrument.of(tank, *unpack(x))
    for step in range(GAUSS_NEWTON_STEPS):
        misfit = tank.background_readings - instrument.readings
        weights = (variance + (misfit**2 if step else FIRST_ROBUSTNESS * misfit**2)) ** -0.5
        jacobian = weights[:, None] * np.hstack(
            [
                pairs.products(instrument.currents, instrument.probes) @ modes,
                CURRENT_DEVIATION * injections * instrument.readings[:, None],
                LEAK_DEVIATION / unit * instrument.by_leaks(tank),
            ]
        )
        normal = jacobian.T @ jacobian + np.eye(len(x))
        x += linalg.cho_solve(linalg.cho_factor(normal), jacobian.T @ (weights * misfit) - x)
        instrument = Instrument.of(tank, *unpack(x))
    fitted, gains, leaks = unpack(x)
    left = linalg.norm(tank.background_readings - instrument.readings) / linalg.norm(
        tank.background_readings
    )
    return InstrumentFit(gains, leaks, fitted, float(1 + LEVEL_DEVIATION * x[0]), float(left))
