"""Stopping rules and signs of failure, read from the history alone."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from resesop.solver.verdicts import Stop

type Row = dict[str, Any]
type Rule = Literal["discrepancy", "tolerance", "held-out", "l-curve"]

# Stagnation: so many iterations have lowered the least residual by less than this share.
PATIENCE, PROGRESS = 50, 1e-3
# Divergence: the residual is this many times that of the start.
BLOW_UP = 1e3
# A minimum counts as passed when the curve has risen by this factor since.
HELD_OUT_RISE, L_CURVE_RISE = 1.05, 1.5


class Referee:
    """Watches the rows of the history, and knows which of them is the best so far."""

    def __init__(self, rule: Rule, goal: float) -> None:
        self.rule = rule
        self.goal = goal  # τδ, or for exact data a share of the first residual

    def favourites(self, history: Sequence[Row]) -> set[int]:
        """Return the iterations that could be the outcome if the run ended now or later."""
        corner = _corner(history)
        return {self.best(history), *([] if corner is None else [corner])}

    def best(self, history: Sequence[Row], reason: Stop | None = None) -> int:
        if reason in (Stop.L_CURVE, Stop.NOISE_FLOOR):
            return _corner(history) or 0
        key = "held_out_residual" if self.rule == "held-out" else "residual"
        return int(np.argmin(_column(history, key)))

    def verdict(self, history: Sequence[Row]) -> Stop | None:
        residuals = _column(history, "residual")
        if self.rule == "discrepancy" and residuals[-1] <= self.goal:
            return Stop.DISCREPANCY
        if self.rule != "discrepancy" and residuals[-1] <= self.goal * residuals[0]:
            return Stop.TOLERANCE
        if residuals[-1] > BLOW_UP * residuals[0]:
            return Stop.DIVERGED
        if self.rule == "held-out" and _held_out_has_turned(history):
            return Stop.HELD_OUT
        if self.rule in ("discrepancy", "l-curve") and _corner_is_passed(history):
            return Stop.L_CURVE if self.rule == "l-curve" else Stop.NOISE_FLOOR
        earlier = residuals[:-PATIENCE].min(initial=np.inf)
        if residuals.min() > (1 - PROGRESS) * earlier:
            return Stop.STAGNATED
        return None


def _column(history: Sequence[Row], key: str) -> Any:
    return np.array([row[key] for row in history])


def _held_out_has_turned(history: Sequence[Row]) -> bool:
    held_out, fitted = _column(history, "held_out_residual"), _column(history, "residual")
    best = int(np.argmin(held_out))
    return len(history) - best > 3 and fitted[-1] < 0.9 * fitted[best]


def _corner(history: Sequence[Row]) -> int | None:
    """Return the corner of the L-curve: the least ‖R‖‖x − x₀‖ after that product's first fall."""
    product = _column(history, "residual") * _column(history, "distance")
    fallen = np.flatnonzero(product < 0.5 * np.maximum.accumulate(product))
    return int(fallen[0] + np.argmin(product[fallen[0] :])) if len(fallen) else None


def _corner_is_passed(history: Sequence[Row]) -> bool:
    corner = _corner(history)
    return (
        corner is not None and history[-1]["distance"] > L_CURVE_RISE * history[corner]["distance"]
    )
