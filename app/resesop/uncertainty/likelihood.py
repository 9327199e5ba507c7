"""Choose the priors and the noise level by the marginal likelihood of the linearized data.

The data are d = Σ Jᵤxᵤ + noise, where xᵤ is an unknown's change at its knots. Their covariance is
S = Σ sᵤ² JᵤCᵤJᵤᵀ + σ²I, with the correlations Cᵤ. The sᵤ, the lengths in Cᵤ, and σ minimize

    ½ dᵀS⁻¹d + ½ log det S,

plus weak penalties that decide only where the data cannot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from resesop.uncertainty.matern import Matern
from resesop.uncertainty.posterior import Part, Posterior

# The first guess of a length, as a share of the knots' median distance from their middle.
FIRST_LENGTH = 1 / 3
# A length has a log-normal prior around the first guess. This is the deviation of its logarithm.
LENGTH_SPREAD = 1.6
# The accuracy of a length's logarithm.
LENGTH_TOLERANCE = 0.2
# Where L-BFGS-B stops in its search for the deviations and σ.
TOLERANCES = {"gtol": 1e-3, "ftol": 0.0, "maxfun": 100}
# A prior's standard deviation stays within these multiples of `PriorRange.broad`.
DEVIATION_RANGE = (1e-10, 1e2)
# σ² is at least this share of the data's whole variance, below which rounding would decide.
ROUNDING = 1e-13
# A combination of readings is dropped if its signal's variance is below this share of σ².
NEGLIGIBLE = 1e-3


@dataclass(frozen=True, eq=False)
class PriorRange:
    """The priors that one unknown may have.

    Attributes:
        name: The unknown's name.
        knots: The points at which its prior is evaluated.
        broad: The standard deviation that is used if the data do not determine one.
        deviation: The standard deviation that the user gave, or None to choose it.
        length: The correlation length that the user gave, or None to choose it.
    """

    name: str
    knots: Floats
    broad: float
    deviation: float | None
    length: float | None

    @property
    def first_length(self) -> float:
        distances = np.linalg.norm(self.knots - self.knots.mean(axis=0), axis=1)
        return self.length or FIRST_LENGTH * float(np.median(distances)) or 1.0

    @property
    def lengths(self) -> tuple[float, float]:
        """The range of lengths to search: from half the knots' spacing to their extent."""
        spacings, _ = scipy.spatial.KDTree(self.knots).query(self.knots, [2])
        extent = float(np.linalg.norm(np.ptp(self.knots, axis=0)))
        return min(float(np.median(spacings)) / 2, self.first_length), extent


@dataclass(frozen=True, eq=False)
class ProjectedData:
    """The linearized problem, projected onto orthonormal combinations of the readings.

    Attributes:
        rows: Each unknown's Jᵤ, with a row for each combination.
        data: The value of d in each combination.
        rest: The sum of squares of the part of the residual that is orthogonal to them.
        rest_count: The number of readings minus the number of combinations.
        least_noise: The least σ.
    """

    rows: Sequence[Floats]
    data: Floats
    rest: float
    rest_count: float
    least_noise: float


@dataclass(frozen=True, eq=False)
class PriorChoice:
    """Priors and σ, with each unknown's JᵤCᵤJᵤᵀ and the value of the objective."""

    priors: list[Matern]
    noise: float
    signals: list[Floats]
    objective: float = math.inf

    def signal(self) -> Floats:
        """Return S − σ²I."""
        pairs = zip(self.priors, self.signals, strict=True)
        return np.asarray(sum(prior.deviation**2 * signal for prior, signal in pairs))


def choose_sizes(
    ranges: Sequence[PriorRange], data: ProjectedData, start: PriorChoice
) -> PriorChoice:
    """Choose the deviations and σ, for the lengths and the signals of `start`."""
    ends = [
        np.multiply(DEVIATION_RANGE, each.broad) if each.deviation is None else [each.deviation] * 2
        for each in ranges
    ]
    limits = np.log(np.array([*ends, [data.least_noise, np.inf]]))
    first = np.log([*(prior.deviation for prior in start.priors), start.noise]).clip(*limits.T)
    # In these units each logarithm has a standard error of about 1.
    units = np.r_[[len(data.data)] * len(ranges), len(data.data) + data.rest_count] ** -0.5

    def objective(scaled: Floats) -> tuple[float, Floats]:
        value, gradient = _objective(ranges, data, start.signals, units * scaled)
        return value, units * gradient

    found = scipy.optimize.minimize(
        objective, first / units, jac=True, bounds=limits / units[:, None], options=TOLERANCES
    )
    *deviations, noise = np.exp(units * found.x).tolist()
    priors = [replace(p, deviation=s) for p, s in zip(start.priors, deviations, strict=True)]
    choice = PriorChoice(priors, noise, start.signals, found.fun)
    return replace(choice, noise=math.sqrt(noise**2 + ROUNDING * np.trace(choice.signal())))


def choose_lengths(
    ranges: Sequence[PriorRange], data: ProjectedData, start: PriorChoice
) -> PriorChoice:
    """Choose each free length in turn, and with it the deviations and σ."""
    free = [n for n, each in enumerate(ranges) if each.length is None and len(each.knots) > 1]
    for number in free * min(len(free), 2):
        start = _choose_length(ranges, data, start, number)
    return start


def posterior_of(
    ranges: Sequence[PriorRange], data: ProjectedData, choice: PriorChoice, shift: Floats
) -> tuple[Posterior, list[float]]:
    """Return the posterior, and for each unknown the number of features that the data resolve.

    `shift` is the model's error, projected onto the combinations.
    """
    signals, vectors = np.linalg.eigh(choice.signal())
    kept = signals > NEGLIGIBLE * choice.noise**2
    deviations = np.sqrt(signals[kept] + choice.noise**2)
    whitening = vectors[:, kept] / deviations
    parts = {
        allowed.name: Part(prior, allowed.knots, rows.T @ whitening)
        for allowed, prior, rows in zip(ranges, choice.priors, data.rows, strict=True)
    }
    features = [
        prior.deviation**2 * float(np.sum(whitening * (signal @ whitening)))
        for prior, signal in zip(choice.priors, choice.signals, strict=True)
    ]
    shifts = (shift @ whitening)[:, None]
    return Posterior(parts, data.data @ whitening, choice.noise / deviations, shifts), features


def _choose_length(
    ranges: Sequence[PriorRange], data: ProjectedData, start: PriorChoice, number: int
) -> PriorChoice:
    allowed, rows, best = ranges[number], data.rows[number], replace(start, objective=math.inf)

    def objective(logarithm: float) -> float:
        nonlocal best
        priors, signals, length = list(best.priors), list(best.signals), math.exp(logarithm)
        # The data determine the ratio of deviation and length far better than either.
        priors[number] = Matern(priors[number].deviation * length / priors[number].length, length)
        signals[number] = rows @ Matern(1.0, length).covariance(allowed.knots) @ rows.T
        choice = choose_sizes(ranges, data, PriorChoice(priors, best.noise, signals))
        value = (
            choice.objective + (math.log(length / allowed.first_length) / LENGTH_SPREAD) ** 2 / 2
        )
        if value < best.objective:
            best = replace(choice, objective=value)
        return value

    options = {"xatol": LENGTH_TOLERANCE}
    scipy.optimize.minimize_scalar(objective, bounds=np.log(allowed.lengths), options=options)
    return best


def _objective(
    ranges: Sequence[PriorRange], data: ProjectedData, signals: list[Floats], logarithms: Floats
) -> tuple[float, Floats]:
    """Return the value and the gradient, given the logarithms of the deviations and of σ."""
    *squares, variance = np.exp(2 * logarithms)
    terms = [square * signal for square, signal in zip(squares, signals, strict=True)]
    floors = ROUNDING * np.array([np.trace(term) for term in terms])
    identity = np.eye(len(data.data))
    factor = scipy.linalg.cholesky(sum(terms) + (variance + floors.sum()) * identity)
    upper, _ = scipy.linalg.lapack.dpotri(factor)
    inverse = upper + np.triu(upper, 1).T
    solved = inverse @ data.data
    slope = inverse - np.outer(solved, solved)  # twice the derivative by S
    value = data.data @ solved / 2 + np.log(factor.diagonal()).sum()
    by_deviations = np.array([np.vdot(slope, term) for term in terms]) + floors * np.trace(slope)
    by_noise = variance * np.trace(slope)

    value += data.rest / variance / 2 + data.rest_count * logarithms[-1]
    by_noise += data.rest_count - data.rest / variance
    # Without this penalty, data that the start explains would give intervals of no width.
    ratios = np.sqrt(squares) / [each.broad for each in ranges]
    value += np.sum(ratios - np.log(ratios))
    return value, np.append(by_deviations + ratios - 1, by_noise)
