"""Estimate the errors of a tank's readings from the readings themselves.

Whatever is in the tank, exact readings are linear in the currents, reciprocal and repeatable: they
are those of some symmetric T. The rest is error, modelled as a sum of Gaussian sources of known
shape. Their variances maximize the marginal likelihood, by MacKay's fixed-point updates.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pde_models.geometry.mesh_data import Floats, Mask
from resesop.families.tank.instrument import Instrument, SymmetricPacking
from resesop.families.tank.readings import TankData

# The number of updates of the variances before outliers are sought, and after the last is found.
UPDATES = 4
# The most rounds of seeking outliers.
MOST_ROUNDS = 20
# An update changes a variance by at most this factor.
LARGEST_UPDATE = 30.0
# The least number of redundant readings: those beyond the number that a symmetric T can fit.
LEAST_REDUNDANT = 20
# The most electrodes, since the estimate's dense matrices have a column for each pair of them.
MOST_ELECTRODES = 64
# The most readings, since the estimate's dense matrices have a row for each.
MOST_READINGS = 10_000
# An outlier lies this many standard deviations from what all other readings predict.
OUTLIER_THRESHOLD = 8.0
# Deviations are divided by their robust standard deviation, or by this if it is greater.
LEAST_SPREAD = 0.5
# A round removes only the worst reading of each injection, and only if its deviation is above this
# share of the largest. One gross outlier raises its neighbours' deviations too.
NEAR_WORST = 0.6
# The ridge of the rough fit of T, as a share of the largest diagonal entry.
RIDGE = 1e-3
_DEVIATION_PER_MEDIAN = 1.4826  # of |z|, for a standard normal z
# The least standard deviation of a reading, as a share of the readings' rms.
PRECISION = 2e-5
# The initial standard deviation of every source of error, as a share of the readings' rms.
FIRST_GUESS = 3e-4


class Blocks:
    """Readings arranged with a row for each injection, padded with zeros."""

    def __init__(self, tank: TankData) -> None:
        _, self.row, counts = np.unique(tank.injection, return_inverse=True, return_counts=True)
        order = np.argsort(self.row, kind="stable")
        self._slot = np.empty_like(order)
        self._slot[order] = np.arange(len(order)) - np.repeat(counts.cumsum() - counts, counts)
        self.shape = len(counts), int(counts.max())

    def arrange(self, values: Floats) -> Floats:
        arranged = np.zeros(self.shape + values.shape[1:])
        arranged[self.row, self._slot] = values
        return arranged

    def flatten(self, arranged: Floats) -> Floats:
        return arranged[self.row, self._slot]


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors' covariance is a block for each injection, plus `shared @ shared.T`."""

    blocks: Blocks
    whiteners: Floats  # the inverse Cholesky factor of each block, with its offset projected out
    shared: Floats
    sigma: Floats  # of each reading
    outliers: Mask

    def whiten(self, columns: Floats) -> Floats:
        """Apply the blocks' whiteners, and give outliers no weight."""
        kept = columns * ~self.outliers[:, None]
        return self.blocks.flatten(self.whiteners @ self.blocks.arrange(kept))


def reciprocal_design(tank: TankData) -> Floats:
    """Return the matrix that takes a packed symmetric T to readings, without their offsets."""
    pairs = SymmetricPacking(tank.currents.shape[1])
    currents, patterns = tank.currents[tank.injection], tank.patterns[tank.pattern]
    return tank.offsets.remove(pairs.products(currents, patterns))


def why_not_estimable(tank: TankData) -> str | None:
    """Return why the errors of these readings cannot be estimated, or None if they can."""
    count = tank.currents.shape[1]
    if count > MOST_ELECTRODES or math.prod(Blocks(tank).shape) > MOST_READINGS:
        return f"that is limited to {MOST_ELECTRODES} electrodes and {MOST_READINGS} readings"
    design = reciprocal_design(tank)
    redundant = (~tank.offsets.spent(np.ones(len(design), bool))).sum()
    redundant -= np.linalg.matrix_rank(design.T @ design, hermitian=True)
    if redundant < LEAST_REDUNDANT:
        return (
            f"only {redundant} readings repeat what the others say, "
            f"and {LEAST_REDUNDANT} are needed"
        )
    return None


def estimate_noise(tank: TankData, instrument: Instrument, change: Floats, drift: float) -> Noise:
    """Estimate the errors' covariance, and find the outliers.

    `change` is the readings minus their baseline. `drift` is the share by which the conductivity
    may have changed since the reference.
    """
    likelihood = _Likelihood(tank, instrument, change, drift)
    for _ in range(UPDATES):
        likelihood.update()
    rounds_without_outliers = 0
    for _ in range(MOST_ROUNDS):
        deviation = likelihood.update()
        limit = OUTLIER_THRESHOLD * max(_DEVIATION_PER_MEDIAN * np.median(deviation), LEAST_SPREAD)
        worst = likelihood.blocks.arrange(deviation).max(axis=1)[likelihood.blocks.row]
        outliers = (deviation == worst) & (deviation > max(limit, NEAR_WORST * deviation.max()))
        likelihood.outliers |= outliers
        rounds_without_outliers = 0 if outliers.any() else rounds_without_outliers + 1
        if rounds_without_outliers == UPDATES:
            break
    return likelihood.noise()


class _Likelihood:
    """The sources of error, with the variances that `update` fits to the readings."""

    def __init__(
        self, tank: TankData, instrument: Instrument, change: Floats, drift: float
    ) -> None:
        self.blocks = blocks = Blocks(tank)
        self.change, self.offset_shape = change, tank.offsets.sums
        self.outliers = np.zeros(len(change), dtype=bool)
        patterns = tank.patterns[tank.pattern]
        count = patterns.shape[1]
        pairs = SymmetricPacking(count)
        design = tank.offsets.remove(pairs.products(instrument.currents, instrument.probes))
        # T may have changed by as much as any reading has.
        self.design = design * (np.abs(change).max() / np.abs(design).max())
        # The sources' shapes use a fitted T: a shape taken from the readings would fit their noise.
        gram = design.T @ design
        ridge = RIDGE * gram.diagonal().max() * np.eye(len(gram))
        objects = linalg.solve(gram + ridge, design.T @ change, assume_a="pos")

        # Each reading's own error: one of fixed size, and one in proportion to the reading.
        self.own = np.column_stack([np.ones(len(change)), _normalized(instrument.readings) ** 2])

        # Errors that the readings of one injection have in common.
        sources = [
            _normalized(instrument.readings[:, None]),  # the current differs from the reference's
            _normalized(design @ objects[:, None]),  # it equals that, but is not as stated
            _normalized(patterns @ instrument.resistance),  # stray currents, in the water
            _normalized(patterns @ pairs.unpack(objects)),  # their change by the objects
        ]
        kinds = np.repeat(np.arange(4), [source.shape[1] for source in sources])
        # An electrode's potential has its own variance, and another while it carries current.
        self.common = blocks.arrange(np.hstack([*sources, patterns / np.abs(patterns).max()]))
        driven = blocks.arrange(tank.currents[tank.injection])[:, 0] != 0
        self.kind = np.c_[np.tile(kinds, (len(driven), 1)), 4 + np.arange(count) + count * driven]

        # Errors common to all injections: drifts of the leaks, the gains and the conductivity.
        self.drifts = np.c_[
            _normalized(instrument.by_leaks(tank)), _normalized(instrument.potentials * patterns)
        ]
        self.level = drift * (0 * change if tank.reference is None else tank.reference)

        power = np.mean(tank.background_readings**2)
        self.floor = PRECISION**2 * power
        self.own_variance: Floats = np.full(2, FIRST_GUESS**2 * power)
        self.common_variance: Floats = np.full(4 + 2 * count, FIRST_GUESS**2 * power)
        self.drift_variance: Floats = np.full(2, FIRST_GUESS**2 * power)

    def noise(self) -> Noise:
        blocks, kept = self.blocks, ~self.outliers
        own = self.own @ self.own_variance + self.floor
        common = self.common * np.sqrt(self.common_variance[self.kind])[:, None]
        sigma = np.sqrt(own + blocks.flatten((common**2).sum(axis=2)))
        common *= blocks.arrange(kept)[..., None]
        covariances = common @ common.mT
        slots = np.arange(blocks.shape[1])
        covariances[:, slots, slots] += np.maximum(blocks.arrange(own), self.floor)
        shared = self.drifts * np.repeat(self.drift_variance**0.5, self.drifts.shape[1] // 2)
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
        offsets = whiteners @ blocks.arrange(self.offset_shape * kept)[..., None]
        whiteners -= offsets @ (np.linalg.pinv(offsets) @ whiteners)
        return Noise(blocks, whiteners, np.c_[shared, self.level], sigma, self.outliers)

    def update(self) -> Floats:
        """Improve the variances, and return how far each reading is from the others' prediction."""
        blocks, noise, kept = self.blocks, self.noise(), ~self.outliers
        # With P the inverse of the whole covariance, T's part included, a source g has its variance
        # multiplied by (gᵀP change)² / gᵀPg. Woodbury's identity gives P's diagonal blocks.
        low_rank = noise.whiten(np.hstack([noise.shared, self.design]))
        factor = linalg.cholesky(low_rank.T @ low_rank + np.eye(low_rank.shape[1]), lower=True)
        inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        basis = low_rank @ inverse.T
        white_change = noise.whiten(self.change[:, None])[:, 0]
        effects = inverse.T @ (basis.T @ white_change)
        transposed = noise.whiteners.mT * blocks.arrange(kept)[..., None]
        arranged = blocks.arrange(basis)
        weighted_change = transposed @ blocks.arrange(white_change - low_rank @ effects)[..., None]
        precision = transposed @ (np.eye(blocks.shape[1]) - arranged @ arranged.mT) @ transposed.mT

        observed = blocks.flatten(weighted_change[..., 0]) ** 2
        expected = blocks.flatten(precision.diagonal(axis1=1, axis2=2))
        self.own_variance *= _clipped_ratio(observed @ self.own, expected @ self.own)
        self.common_variance *= _clipped_ratio(
            self._by_kind((self.common * weighted_change).sum(axis=1) ** 2),
            self._by_kind((self.common * (precision @ self.common)).sum(axis=1)),
        )
        count = self.drifts.shape[1]
        determined = 1 - (inverse[:, :count] ** 2).sum(axis=0)
        self.drift_variance *= _clipped_ratio(
            (effects[:count] ** 2).reshape(2, -1).sum(axis=1), determined.reshape(2, -1).sum(axis=1)
        )
        return np.sqrt(_clipped_ratio(observed, expected, np.inf)) * kept

    def _by_kind(self, terms: Floats) -> Floats:
        return np.bincount(self.kind.ravel(), terms.ravel(), len(self.common_variance))


def _normalized(source: Floats) -> Floats:
    """Scale a source so that it adds a variance of 1 to the average reading."""
    return source / (linalg.norm(source) / np.sqrt(len(source)) or 1.0)


def _clipped_ratio(observed: Floats, expected: Floats, most: float = LARGEST_UPDATE) -> Floats:
    ratio = np.divide(observed, expected, out=np.ones_like(observed), where=expected > 0)
    return np.clip(ratio, 1 / most, most)
