"""The posterior of the unknowns' change from their start, at any points.

With the prior covariance c and the knots k, let G(x) = c(x, k) W. The posterior has the mean
G(x) data, and the covariance

    c(x, x') − G(x) G(x')ᵀ + G(x) shifts shiftsᵀ G(x')ᵀ.

Each column of W stands for one combination of the readings. The combinations are uncorrelated and
have variance 1 under the prior. The shifts are errors of the model that move the mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from pde_models.geometry.mesh_data import Floats
from pde_models.geometry.reference import batches
from resesop.uncertainty.matern import Matern

# The number of points that are evaluated at once, which bounds the temporary arrays.
POINTS_PER_BLOCK = 2**13
# The reconstruction lies inside its interval by at least this share of the half-width.
MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """One unknown's prior, its knots and its rows of W."""

    prior: Matern
    knots: Floats
    weights: Floats

    def gains(self, points: Floats) -> Floats:
        """Return G."""
        return self.prior.times(points, self.knots, self.weights)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The joint posterior of all unknowns, in the terms of the module's formulas.

    Attributes:
        parts: Each unknown's prior and weights, by its name.
        data: The value of each combination of the readings.
        noise: The standard deviation of the noise in each combination.
        shifts: A column for each error of the model, with its value in each combination.
    """

    parts: dict[str, Part]
    data: Floats
    noise: Floats
    shifts: Floats

    def at(self, name: str, points: Floats) -> Floats:
        """Return three rows: the mean, the variance, and the prior's variance that data removed."""
        part, moments = self.parts[name], np.empty((3, len(points)))
        for block in batches(len(points), POINTS_PER_BLOCK):
            moments[:, block] = self._moments(part.gains(points[block]), part.prior.deviation**2)
        return moments

    def of_sum(self, name: str, points: Floats, weights: Floats) -> Floats:
        """Return the three moments of `at` for a weighted sum of the values at a few points."""
        part = self.parts[name]
        variance = weights @ part.prior.times(points, points, weights[:, None])
        return self._moments(weights[None] @ part.gains(points), variance)

    def draw(
        self, points: Mapping[str, Floats], count: int, generator: np.random.Generator
    ) -> dict[str, Floats]:
        """Return joint draws of all unknowns, as columns.

        Each is a draw from the prior, corrected by how far the data differ from those it predicts.
        """
        shape = (len(self.data), count)
        differences = self.data[:, None] - self.noise[:, None] * generator.standard_normal(shape)
        differences += self.shifts @ generator.standard_normal((self.shifts.shape[1], count))
        fields = {}
        for name, part in self.parts.items():
            drawn = part.prior.draw(np.vstack([part.knots, points[name]]), count, generator)
            at_knots, fields[name] = np.split(drawn, [len(part.knots)])
            differences -= part.weights.T @ at_knots
        for name, part in self.parts.items():
            fields[name] += part.prior.times(points[name], part.knots, part.weights @ differences)
        return fields

    def _moments(self, gains: Floats, prior_variance: Floats | float) -> Floats:
        removed = np.minimum(np.einsum("ij,ij->i", gains, gains), prior_variance)
        variance = prior_variance - removed + np.square(gains @ self.shifts).sum(axis=1)
        return np.array([gains @ self.data, variance, removed])


def interval(
    mean: Floats, deviation: Floats, value: Floats, bounds: tuple[float, float], level: float
) -> Floats:
    """Return the ends of a normal distribution's interval, widened to hold `value`, and bounded."""
    reach = scipy.special.ndtri((1 + level) / 2) * deviation
    centre = np.clip(mean, *bounds)  # A mean beyond a bound must not leave an empty interval.
    lower = np.minimum(centre - reach, value - MARGIN * reach)
    upper = np.maximum(centre + reach, value + MARGIN * reach)
    return np.clip([lower, upper], *bounds)
