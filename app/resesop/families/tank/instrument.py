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
from resesop.families.tank.readings import Frame

# What a fit expects before it has seen data, as relative standard deviations.
CURRENTS, LEAKS, CONTACTS, LEVEL, WALL, BULK = 0.03, 0.02, 0.03, 0.3, 0.3, 0.01
# What the fitted instrument leaves of a reading, and of the readings' rms.
MISFIT = 0.002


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
        frame: Frame,
        resistance: Floats,
        gains: Floats | None = None,
        leaks: Floats | None = None,
    ) -> "Instrument":
        """`gains` multiply the injections; `leaks` are conductances from electrodes to ground."""
        unit = np.eye(len(resistance))
        currents = frame.currents if gains is None else frame.currents * gains[:, None]
        patterns = frame.patterns - frame.patterns.mean(axis=1, keepdims=True)
        drives, potentials = np.zeros((2, *currents.shape))
        probes = np.zeros((len(frame.pattern), len(unit)))
        grounds = frame.currents.argmin(axis=1)
        for ground in np.unique(grounds[frame.injection]):
            # What enters the tank by any electrode leaves it by the ground.
            returning = unit - unit[:, [ground]]
            grounded = returning.T @ resistance @ returning
            leaking = 0 if leaks is None else leaks[:, None] * grounded
            entering = returning @ linalg.inv(unit + leaking)
            own, read = grounds == ground, grounds[frame.injection] == ground
            drives[own] = currents[own] @ entering.T
            potentials[own] = drives[own] @ resistance @ returning
            probes[read] = patterns[frame.pattern[read]] @ entering.T
        potentials = potentials[frame.injection]
        readings = (potentials * patterns[frame.pattern]).sum(axis=1)
        return cls(drives[frame.injection], probes, resistance, potentials, readings)

    def by_leaks(self, frame: Frame) -> Floats:
        """Return the derivative of the readings by each electrode's leak."""
        seen = self.probes @ self.resistance
        ground = frame.currents.argmin(axis=1)[frame.injection, None]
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


def typical(resistance: Floats) -> float:
    """Return the resistance between an electrode and all others."""
    return float(resistance.diagonal().mean())


def fit_instrument(frame: Frame, resistance: Floats, wall: Floats, bulk: Floats) -> InstrumentFit:
    """Fit the reference by Gauss-Newton steps. `wall` and `bulk` are T's responses to patches.

    T itself may move, most of all near the electrodes, or else its errors would pass for leaks.
    """
    pairs, unit = Pairs(len(resistance)), typical(resistance)
    inside = 1.0 if frame.reference is None else BULK  # objects may be there
    others = [CONTACTS * unit * pairs.diagonal, WALL * pairs.pack(wall), inside * pairs.pack(bulk)]
    spread = np.vstack(others)
    variances, modes = linalg.eigh(spread.T @ spread)
    felt = variances > (1e-5 * unit) ** 2
    modes = np.column_stack(
        [LEVEL * pairs.pack(resistance), modes[:, felt] * variances[felt] ** 0.5]
    )
    injections = frame.injection[:, None] == np.arange(len(frame.currents))
    ends = np.cumsum([modes.shape[1], len(frame.currents), len(resistance)])
    variance = MISFIT**2 * (frame.calm**2 + np.mean(frame.calm**2))

    def settings(x: Floats) -> tuple[Floats, Floats, Floats]:
        shape, gains, leaks = np.split(x, ends[:-1])
        return resistance + pairs.unpack(modes @ shape), 1 + CURRENTS * gains, LEAKS / unit * leaks

    x = np.zeros(ends[-1])
    instrument = Instrument.of(frame, *settings(x))
    for step in range(3):
        misfit = frame.calm - instrument.readings
        # Once the fit is near, what it cannot explain loses its weight.
        weights = (variance + (misfit**2 if step else 0.01 * misfit**2)) ** -0.5
        jacobian = weights[:, None] * np.hstack(
            [
                pairs.products(instrument.currents, instrument.probes) @ modes,
                CURRENTS * injections * instrument.readings[:, None],
                LEAKS / unit * instrument.by_leaks(frame),
            ]
        )
        normal = jacobian.T @ jacobian + np.eye(len(x))
        x += linalg.cho_solve(linalg.cho_factor(normal), jacobian.T @ (weights * misfit) - x)
        instrument = Instrument.of(frame, *settings(x))
    fitted, gains, leaks = settings(x)
    left = linalg.norm(frame.calm - instrument.readings) / linalg.norm(frame.calm)
    return InstrumentFit(gains, leaks, fitted, float(1 + LEVEL * x[0]), float(left))
