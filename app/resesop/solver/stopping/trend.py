"""The history of the residual ‖R‖, and tests of whether it has diverged or levelled off."""

import math
from statistics import median
from typing import Any

# One iterate's entries in the history.
type Row = dict[str, Any]

# The number of recent iterations that the tests look at.
WINDOW = 10
# After this many iterations without a new least residual, high cone bounds end the run.
LONG_WAIT = 40
# The rate of convergence is judged from this iteration on.
TREND_FROM = 80
# A residual above this multiple of the first one has diverged.
DIVERGENCE_FACTOR = 1e3
# Cone bounds above this show strong nonlinearity, whatever the method.
HIGH_CONE_BOUND = 0.3
# Cone bounds below this are harmless, even to a method with a lower ctc.
LOW_CONE_BOUND = 0.05
# A residual that changes by less than this share in a window has levelled off, however early.
LEAST_CHANGE = 1e-6
# The fall is the decrease of log ‖R‖ over the second half of the run. With a fall below this, the
# residual has levelled off.
LEAST_FALL = 0.002
# With a fall above this, the residual has not levelled off.
SUFFICIENT_FALL = 0.08
# With a fall between those two limits, the residual has levelled off if the run's length would have
# to double more than this many times to reach the target.
MOST_DOUBLINGS = 20
# Convergence counts as speeding up if the fall has grown by this factor since halfway through the
# run. At a constant rate of convergence the factor is 2.
SPEED_UP = 1.2
# A fall below this is rounding.
NEGLIGIBLE_FALL = 1e-9


class Trend:
    """The rows of a history, with running minima and sums that keep each test cheap."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._least_at: list[int] = []  # after each row, the iteration with the least residual
        self._log_sums: list[float] = []  # after each row, Σ log ‖R‖

    def add(self, row: Row) -> None:
        n, residual = len(self.rows), row["residual"]
        self.rows.append(row)
        self._least_at.append(n if n == 0 or residual < self.least(n - 1) else self._least_at[-1])
        self._log_sums.append(sum(self._log_sums[-1:]) + math.log(residual or 1.0))

    @property
    def last(self) -> int:
        """The number of the last iteration."""
        return len(self.rows) - 1

    @property
    def best_fitting(self) -> int:
        """The number of the iteration with the least residual."""
        return self._least_at[-1]

    def residual(self, n: int) -> float:
        return float(self.rows[n]["residual"])

    def least(self, n: int) -> float:
        """Return the least residual up to iteration n."""
        return self.residual(self._least_at[n])

    def diverges(self) -> bool:
        if self.residual(self.last) > DIVERGENCE_FACTOR * self.residual(0):
            return True
        waited = self.last - self.best_fitting
        return waited >= WINDOW and self._cone_bound() > max(HIGH_CONE_BOUND, self._ctc())

    def is_stalled_by_nonlinearity(self) -> bool:
        return self.last - self.best_fitting >= LONG_WAIT and self.is_too_nonlinear()

    def is_too_nonlinear(self) -> bool:
        """Return whether recent cone bounds exceed what the method allows for."""
        allowed = max(self._ctc(), LOW_CONE_BOUND) if self._ctc() else HIGH_CONE_BOUND
        return self._cone_bound() > allowed

    def has_levelled_off(self, target: float, patience: int) -> bool:
        """Return whether the residual falls too slowly to reach the target."""
        n = self.last
        recent = [row["residual"] for row in self.rows[-WINDOW:]]
        if n >= WINDOW and min(recent) >= (1 - LEAST_CHANGE) * max(recent):
            return True
        # On data that they cannot fit, minimal-error steps oscillate above the first residual.
        if n >= TREND_FROM:
            typical = median(row["residual"] for row in self.rows[-TREND_FROM // 2 :])
            if typical > self.residual(0):
                return True
        if n < max(patience, TREND_FROM) or self.speeds_up():
            return False
        needed = math.log(self.least(n) / target) if target else math.inf
        return self._fall(n) < max(LEAST_FALL, min(SUFFICIENT_FALL, needed / MOST_DOUBLINGS))

    def speeds_up(self) -> bool:
        return self._fall(self.last) > max(SPEED_UP * self._fall(self.last // 2), NEGLIGIBLE_FALL)

    def _fall(self, n: int) -> float:
        """Return the decrease of log ‖R‖ from iteration n/2 to iteration n."""
        # Minimal-error steps oscillate, and one low residual would hide later progress in the mean.
        before, after = (
            (self._log_sums[end] - self._log_sums[end // 2]) / (end - end // 2)
            for end in (n // 2, n)
        )
        return max(math.log(self.least(n // 2) / self.least(n)), before - after)

    def _cone_bound(self) -> float:
        return float(median(row.get("cone_bound") or 0.0 for row in self.rows[-WINDOW:]))

    def _ctc(self) -> float:
        return self.rows[-1].get("ctc") or 0.0
