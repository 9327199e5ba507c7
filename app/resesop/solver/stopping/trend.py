"""The course of the residual ‖R‖, and the signs that it has diverged or levelled off."""

import math
from statistics import median
from typing import Any

# One iterate's entries in the history.
type Row = dict[str, Any]

# The iterations over which a sign must last.
WINDOW = 10
# The iterations without a new least residual after which nonlinearity is held to be the cause.
LONG_WAIT = 40
# The iterations from which the rate of convergence is judged.
TREND_FROM = 80
# A residual this many times that of the start has diverged.
BLOW_UP = 1e3
# Cone bounds above this show strong nonlinearity, whatever the method.
HIGH_CONE_BOUND = 0.3
# Cone bounds below this are harmless, even to a method with a lower ctc.
LOW_CONE_BOUND = 0.05
# A residual that changes by less than this share in a window has levelled off at once.
LEAST_CHANGE = 1e-6
# The "fall" is what log ‖R‖ loses as the run doubles in length. Below this it has levelled off.
LEAST_FALL = 0.002
# Above this fall it has not.
SUFFICIENT_FALL = 0.08
# In between, it has levelled off if the target is more than this many doublings away.
MOST_DOUBLINGS = 20
# Convergence speeds up if the fall grows by this factor. At a steady slope it doubles.
SPEED_UP = 1.2
# A fall below this is rounding.
NEGLIGIBLE_FALL = 1e-9


class Trend:
    """The rows of a history, with running minima and sums that keep each question cheap."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._closest: list[int] = []  # after each row, the iteration with the least residual
        self._log_sums: list[float] = []  # after each row, Σ log ‖R‖

    def add(self, row: Row) -> None:
        n, residual = len(self.rows), row["residual"]
        self.rows.append(row)
        self._closest.append(n if n == 0 or residual < self.least(n - 1) else self._closest[-1])
        self._log_sums.append(sum(self._log_sums[-1:]) + math.log(residual or 1.0))

    @property
    def last(self) -> int:
        """The number of the last iteration."""
        return len(self.rows) - 1

    @property
    def closest(self) -> int:
        """The number of the iteration with the least residual."""
        return self._closest[-1]

    def residual(self, n: int) -> float:
        return float(self.rows[n]["residual"])

    def least(self, n: int) -> float:
        """Return the least residual up to iteration n."""
        return self.residual(self._closest[n])

    def diverges(self) -> bool:
        if self.residual(self.last) > BLOW_UP * self.residual(0):
            return True
        waited = self.last - self.closest
        return waited >= WINDOW and self._cone_bound() > max(HIGH_CONE_BOUND, self._ctc())

    def is_stalled_by_nonlinearity(self) -> bool:
        return self.last - self.closest >= LONG_WAIT and self.is_too_nonlinear()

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
        """Return how far log ‖R‖ fell as the run doubled in length to n."""
        # Minimal-error steps are erratic, and one low residual would hide their later progress.
        before, after = (
            (self._log_sums[end] - self._log_sums[end // 2]) / (end - end // 2)
            for end in (n // 2, n)
        )
        return max(math.log(self.least(n // 2) / self.least(n)), before - after)

    def _cone_bound(self) -> float:
        return float(median(row.get("cone_bound") or 0.0 for row in self.rows[-WINDOW:]))

    def _ctc(self) -> float:
        return self.rows[-1].get("ctc") or 0.0
