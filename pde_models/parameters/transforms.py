"""Increasing maps from the solver's variable m to a coefficient, at each degree of freedom."""

import numpy as np

from pde_models.geometry.mesh_data import Floats


class Transform:
    """The coefficient is m itself."""

    def __init__(self, initial: Floats) -> None:
        self.initial = initial

    def values(self, m: Floats) -> Floats:
        return m

    def slope(self, m: Floats) -> Floats | float:
        return 1.0

    def inverse(self, values: Floats) -> Floats:
        return values


class Logarithm(Transform):
    """The coefficient is exp(m)."""

    def values(self, m: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(m)

    def slope(self, m: Floats) -> Floats:
        return self.values(m)

    def inverse(self, values: Floats) -> Floats:
        return np.log(values)


class Inclusions(Transform):
    """The coefficient is initial · exp(m/10 + m⁵), levelling off at a contrast of e¹⁰.

    It is least sensitive to m where it equals the initial value. So a smooth m gives a uniform
    background with compact objects, whose edges steepen as they grow.
    """

    # The slope of the exponent at m = 0.
    LINEAR = 0.1
    # The largest exponent. Data cannot tell such a contrast from a greater one, and the matrix
    # stays well conditioned.
    LIMIT = 10.0
    # The number of Newton steps in `inverse`, which is enough to converge to rounding.
    NEWTON_STEPS = 8
    # `inverse` keeps the argument of arctanh this far from ±1.
    SATURATION_MARGIN = 1e-12

    def values(self, m: Floats) -> Floats:
        return self.initial * np.exp(self.LIMIT * self._saturation(m))

    def slope(self, m: Floats) -> Floats:
        return self.values(m) * (1 - self._saturation(m) ** 2) * (self.LINEAR + 5 * m**4)

    def inverse(self, values: Floats) -> Floats:
        saturation = np.log(values / self.initial) / self.LIMIT
        margin = self.SATURATION_MARGIN
        target = self.LIMIT * np.arctanh(np.clip(saturation, -1 + margin, 1 - margin))
        # This start lies beyond the root, from where Newton's steps cannot overshoot.
        m = np.sign(target) * np.minimum(abs(target) / self.LINEAR, abs(target) ** 0.2)
        for _ in range(self.NEWTON_STEPS):
            m -= (self.LINEAR * m + m**5 - target) / (self.LINEAR + 5 * m**4)
        return m

    def _saturation(self, m: Floats) -> Floats:
        return np.tanh((self.LINEAR * m + m**5) / self.LIMIT)


TRANSFORMS = {"none": Transform, "log": Logarithm, "inclusions": Inclusions}
