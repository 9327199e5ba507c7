"""For a method that does not regularize: it ends the run itself, at the least residual."""

from resesop.solver.stop_reasons import EXPLANATIONS, Stop
from resesop.solver.stopping.base import StoppingRule


class Minimum(StoppingRule):
    name = "least-squares"
    met = Stop.LEAST_SQUARES

    def check(self) -> Stop | None:
        return None

    def best(self, reason: Stop) -> int:
        return self.trend.best_fitting

    def explain(self, reason: Stop) -> str:
        return EXPLANATIONS[reason]
