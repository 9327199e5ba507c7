"""Rules that keep the corner: the iterate with the best balance of misfit and size."""

import math

from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping.base import StoppingRule
from resesop.solver.stopping.trend import TREND_FROM, Row

# A new corner lowers misfit · sizeᵖ with this power p.
SIZE_POWER = 4.0
# Or it lowers the misfit to this share, while the size grows by less than the misfit falls.
LARGE_DROP = 0.5
# The iterations that must follow the corner before it is judged.
LEAST_WAIT = 5
# Noise is being fitted when the field has grown by this factor since the corner,
GROWTH = 1.5
# while the residual kept this share as the run doubled in length.
KEPT_SHARE = 0.7
# A corner whose misfit is above this share of the start's has achieved nothing.
FUTILE_SHARE = 0.9


class CornerRule(StoppingRule):
    def __init__(self, tolerance: float, patience: int) -> None:
        super().__init__(tolerance, patience)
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

    def misfit(self, n: int) -> float:
        return self.trend.residual(n)

    def is_better(self, drop: float, growth: float) -> bool:
        """Judge an iterate whose misfit and size are these multiples of the corner's."""
        return drop ** (1 / SIZE_POWER) * growth < 1 or (drop < LARGE_DROP and drop * growth < 1)

    def fits_noise(self) -> bool:
        trend, n = self.trend, self.trend.last
        # A slow method can grow detail for thousands of steps, so growth tells nothing of it.
        if self.patience > TREND_FROM:
            return False
        if n < max(self.patience, 2 * self.corner, self.corner + LEAST_WAIT):
            return False
        stuck = trend.least(n) > KEPT_SHARE * trend.least(n // 2)
        return self.has_grown() and stuck and not trend.speeds_up()

    def has_grown(self) -> bool:
        """Return whether the last few iterates are all much larger than the corner."""
        distance = min(row["distance"] for row in self.trend.rows[-LEAST_WAIT:])
        return bool(distance > GROWTH * self._size(self.corner))

    def reason_without_progress(self) -> Stop:
        return self.met if self.corner_is_usable() else Stop.STAGNATED

    def corner_is_usable(self) -> bool:
        futile = self.misfit(self.corner) > FUTILE_SHARE * self.misfit(0)
        return not futile and not self.trend.is_too_nonlinear()

    def _size(self, n: int) -> float:
        """‖xₙ − x₀‖ over the share of the residual that it removed, which does not start at 0."""
        removed = 1 - self.trend.residual(n) / (self.trend.residual(0) or 1.0)
        return self.trend.rows[n]["distance"] / removed if n and removed > 0 else math.inf
