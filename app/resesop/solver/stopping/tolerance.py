"""For exact data: stop when ‖Rₙ‖ ≤ tolerance · ‖R₀‖."""

from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping.base import StoppingRule


class Tolerance(StoppingRule):
    name = "tolerance"
    met = Stop.TOLERANCE
    delta = 0.0

    def best(self, reason: Stop) -> int:
        return self.trend.best_fitting
