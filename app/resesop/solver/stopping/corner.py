"""Rules that keep the corner of the L-curve: the iterate that best balances misfit and size."""

import math

from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping.base import StoppingRule
from resesop.solver.stopping.trend import Row

# An iterate becomes the corner if it lowers misfit · sizeᵖ, with this power p.
SIZE_POWER = 4.0
# An iterate also becomes the corner if it lowers the misfit to this share and lowers misfit · size.
LARGE_DROP = 0.5
# The least number of iterations after the corner before the run may be found to fit noise.
LEAST_WAIT = 5
# Noise is being fitted only if the field has grown by this factor since the corner.
LEAST_GROWTH = 1.5
# Noise is being fitted only if the least residual is above this share of its value halfway through
# the run.
STALLED_SHARE = 0.7
# A corner whose misfit is above this share of the start's is not accepted as a result.
LARGEST_USABLE_MISFIT = 0.9
# A method counts as slow if its patience is above this.
SLOW_PATIENCE = 80


class CornerRule(StoppingRule):
    """Tracks the corner as rows are added, and stops once later steps only fit noise."""

    def __init__(self, tolerance: float, patience: int, floor: float = 0.0) -> None:
        super().__init__(tolerance, patience, floor)
        self.corner = 0

    def add(self, row: Row) -> None:
        super().add(row)
        n, corner = self.trend.last, self.corner
        if self.misfit(n) >= self.misfit(corner) or self._size(n) == math.inf:
            return
        drop = self.misfit(n) / self.misfit(corner)
        if self.is_better(drop, growth=self._size(n) / (self._size(corner) or 1.0)):
            self.corner = n

    def best(self, reason: Stop) -> int:
        return self.corner

    def candidates(self) -> set[int]:
        # The goal may be lowered after it has been reached, and then the corner is needed again.
        return super().candidates() | {self.corner}

    def misfit(self, n: int) -> float:
        return self.trend.residual(n)

    def is_better(self, drop: float, growth: float) -> bool:
        """Return whether these multiples of the corner's misfit and size make a new corner."""
        return drop ** (1 / SIZE_POWER) * growth < 1 or (drop < LARGE_DROP and drop * growth < 1)

    def fits_noise(self) -> bool:
        trend, n = self.trend, self.trend.last
        # A slow method can add real detail for thousands of steps, so growth is no sign of noise.
        if self.patience > SLOW_PATIENCE:
            return False
        if n < max(self.patience, 2 * self.corner, self.corner + LEAST_WAIT):
            return False
        stalled = trend.least(n) > STALLED_SHARE * trend.least(n // 2)
        return self.has_grown() and stalled and not trend.speeds_up()

    def has_grown(self) -> bool:
        """Return whether the last few iterates are all much larger than the corner."""
        distance = min(row["distance"] for row in self.trend.rows[-LEAST_WAIT:])
        return bool(distance > LEAST_GROWTH * self._size(self.corner))

    def reason_without_progress(self) -> Stop:
        return self.met if self.corner_is_usable() else Stop.STAGNATED

    def corner_is_usable(self) -> bool:
        too_high = self.misfit(self.corner) > LARGEST_USABLE_MISFIT * self.misfit(0)
        return not too_high and not self.trend.is_too_nonlinear()

    def _size(self, n: int) -> float:
        """Return ‖xₙ − x₀‖ over the share of the residual removed, so that it is not 0 near x₀."""
        removed = 1 - self.trend.residual(n) / (self.trend.residual(0) or 1.0)
        return self.trend.rows[n]["distance"] / removed if n and removed > 0 else math.inf
