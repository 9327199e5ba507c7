"""The discrepancy principle: stop when ‖Rₙ‖ ≤ τδ."""

from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping.corner import CornerRule


class Discrepancy(CornerRule):
    """If the residual cannot reach τδ, the L-curve's corner is kept.

    With `delta_is_too_low`, `delta` is an estimate that replaces a far lower δ of the user's. The
    run then does not count as converged.
    """

    name = "discrepancy"
    met = Stop.DISCREPANCY

    def __init__(
        self, tau: float, delta: float, patience: int, *, delta_is_too_low: bool = False
    ) -> None:
        super().__init__(0.0, patience)
        self.delta = delta
        self.goal = tau * self.delta
        self._delta_is_too_low = delta_is_too_low

    def best(self, reason: Stop) -> int:
        reached = self.trend.least(self.trend.last) <= self.target
        return self.trend.best_fitting if reached or reason.can_resume else self.corner

    def reason_at_target(self) -> Stop:
        return Stop.NOISE_FLOOR if self._delta_is_too_low else self.met

    def reason_without_progress(self) -> Stop:
        return Stop.NOISE_FLOOR if self.corner_is_usable() else Stop.STAGNATED
