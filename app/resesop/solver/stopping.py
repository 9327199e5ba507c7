"""Stopping rules and signs of failure, read from the history alone.

Only the discrepancy principle is proved. The rest is heuristic, and errs towards going on: the best
iterate is kept, so a late end costs time, while an early one would cost the result.
"""

import math
from statistics import median
from typing import Any, Literal

from resesop.solver.stop_reasons import Stop

type Row = dict[str, Any]
type Rule = Literal["discrepancy", "tolerance", "held-out", "l-curve"]

_MET = {
    "discrepancy": Stop.DISCREPANCY,
    "tolerance": Stop.TOLERANCE,
    "held-out": Stop.HELD_OUT,
    "l-curve": Stop.L_CURVE,
}

# An iterate is better if it lowers misfit · sizeᵖ, or the misfit alone to a share: (p, share).
L_CURVE, HELD_OUT = (4.0, 0.5), (1.0, 0.8)
# The iterations over which a sign must last, and those from which a trend counts.
WINDOW, MATURE = 10, 80
# Divergence: the residual is this many times that of the start, or cone bounds are this high.
BLOW_UP, NONLINEAR = 1e3, 0.3
# Noise is being fitted when the field has grown by this factor since the corner, while the
# residual kept this share as the run doubled in length.
GROWTH, STUCK = 1.5, 0.7
# What log ‖R‖ loses as the run doubles: under the first it stands still, over the second never.
STILL, BRISK = 0.002, 0.08
# A residual that changes by less than this share in a window needs no patience.
FROZEN = 1e-6


class Referee:
    """Is shown each row of the history in turn, and knows which iterate is the best so far.

    Fine detail of the truth looks like noise until the method resolves it. `patience` is the count
    of iterations that it is given for that.
    """

    def __init__(self, rule: Rule, goal: float, patience: int) -> None:
        self.rule = rule
        self.goal = goal  # τδ, or else a share of the first residual
        self.patience = patience
        self._rows: list[Row] = []
        self._closest: list[int] = []  # after each row, the iteration with the least residual
        self._log_sums: list[float] = []  # after each row, Σ log ‖R‖
        self._least_misfit = 0  # the iteration that has it
        self._corner = 0  # the best balance of misfit and size

    def see(self, row: Row) -> None:
        n, residual = len(self._rows), row["residual"]
        self._rows.append(row)
        self._closest.append(n if n == 0 or residual < self._least(n - 1) else self._closest[-1])
        self._log_sums.append(sum(self._log_sums[-1:]) + math.log(residual or 1.0))
        if self._misfit(n) < self._misfit(self._least_misfit):
            self._least_misfit = n
        if self._improves(n):
            self._corner = n

    def favourites(self) -> set[int]:
        """Return the iterations that could be the outcome if the run ended now or later."""
        return {self.best(Stop.DISCREPANCY), self.best(Stop.NOISE_FLOOR)}

    def best(self, reason: Stop) -> int:
        delta_holds = reason in (Stop.DISCREPANCY, Stop.MAX_ITERATIONS, Stop.INTERRUPTED)
        if self.rule == "tolerance" or (self.rule == "discrepancy" and delta_holds):
            return self._closest[-1]
        return self._corner

    def verdict(self) -> Stop | None:
        n, first, last = len(self._rows) - 1, self._rows[0]["residual"], self._rows[-1]["residual"]
        if last <= self._target():
            return _MET[self.rule] if n == 0 or self.rule != "held-out" else self.standstill()
        if last > BLOW_UP * first:
            return Stop.DIVERGED
        waited = n - self._closest[-1]
        if waited >= WINDOW and self._cone_bound() > max(NONLINEAR, self._ctc()):
            return Stop.DIVERGED
        if waited >= 4 * WINDOW and self._is_too_nonlinear():
            return Stop.STAGNATED
        if self._corner_is_passed() or self._has_levelled_off():
            return self.standstill()
        return None

    def standstill(self) -> Stop:
        """Say what it means that further steps gain nothing."""
        futile = self._misfit(self._corner) > 0.9 * self._misfit(0)
        if self.rule == "tolerance" or futile or self._is_too_nonlinear():
            return Stop.STAGNATED
        return Stop.NOISE_FLOOR if self.rule == "discrepancy" else _MET[self.rule]

    def _improves(self, n: int) -> bool:
        if self._misfit(n) >= self._misfit(self._corner) or self._size(n) == math.inf:
            return False
        power, share = HELD_OUT if self.rule == "held-out" else L_CURVE
        fall = self._misfit(n) / self._misfit(self._corner)
        growth = self._size(n) / (self._size(self._corner) or 1.0)
        # A field that grows can fit any readings, except those that are held out.
        earned = self.rule == "held-out" or fall * growth < 1
        return fall ** (1 / power) * growth < 1 or (fall < share and earned)

    def _corner_is_passed(self) -> bool:
        n, corner, brief = len(self._rows) - 1, self._corner, WINDOW // 2
        if self.rule == "tolerance" or n - corner < brief:
            return False
        grown = min(row["distance"] for row in self._rows[-brief:]) > GROWTH * self._size(corner)
        if self.rule == "held-out":
            best = self._least_misfit
            patience = self.patience // 6 if grown and corner >= brief else self.patience // 2
            return n - best >= (patience if grown else max(patience, best))
        # A slow method can grow detail for thousands of steps, so growth tells nothing of it.
        if self.patience > MATURE or n < max(self.patience, 2 * corner):
            return False
        return grown and self._least(n) > STUCK * self._least(n // 2) and not self._gains_pace(n)

    def _has_levelled_off(self) -> bool:
        n = len(self._rows) - 1
        recent = [row["residual"] for row in self._rows[-WINDOW:]]
        if n >= WINDOW and min(recent) >= (1 - FROZEN) * max(recent):
            return True
        # Minimal-error steps on data that they cannot fit wander about above their start.
        if n >= MATURE:
            typical = median(row["residual"] for row in self._rows[-MATURE // 2 :])
            if typical > self._rows[0]["residual"]:
                return True
        if n < max(self.patience, MATURE) or self._gains_pace(n):
            return False
        needed = math.log(self._least(n) / self._target()) if self._target() else math.inf
        return self._fall(n) < max(STILL, min(BRISK, needed / 20))

    def _gains_pace(self, n: int) -> bool:
        # A steady slope, however slight, gains twice as much in each doubling.
        return self._fall(n) > max(1.2 * self._fall(n // 2), 1e-9)

    def _fall(self, n: int) -> float:
        """Return how far log ‖R‖ fell as the run doubled in length to n."""
        # Minimal-error steps are erratic, and one lucky residual would hide their progress.
        before, after = (
            (self._log_sums[end] - self._log_sums[end // 2]) / (end - end // 2)
            for end in (n // 2, n)
        )
        return max(math.log(self._least(n // 2) / self._least(n)), before - after)

    def _is_too_nonlinear(self) -> bool:
        return self._cone_bound() > (max(self._ctc(), 0.05) if self._ctc() else NONLINEAR)

    def _cone_bound(self) -> float:
        return float(median(row.get("cone_bound") or 0.0 for row in self._rows[-WINDOW:]))

    def _ctc(self) -> float:
        return self._rows[-1].get("ctc") or 0.0

    def _target(self) -> float:
        return self.goal * (1.0 if self.rule == "discrepancy" else self._rows[0]["residual"])

    def _least(self, n: int) -> float:
        return float(self._rows[self._closest[n]]["residual"])

    def _misfit(self, n: int) -> float:
        return float(self._rows[n]["held_out_residual" if self.rule == "held-out" else "residual"])

    def _size(self, n: int) -> float:
        """‖xₙ − x₀‖ over the share of the residual that it removed, which does not start at 0."""
        removed = 1 - self._rows[n]["residual"] / (self._rows[0]["residual"] or 1.0)
        return self._rows[n]["distance"] / removed if n and removed > 0 else math.inf
