"""Stopping rules and tests for failure, which use the history alone.

Only the discrepancy principle is proved. The rest is heuristic, and prefers to stop late: the best
iterate is kept, so a late stop only costs time, while an early one would give a worse result.
"""

import math

from resesop.errors import InputError
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings
from resesop.solver.stopping.base import StoppingRule
from resesop.solver.stopping.discrepancy import Discrepancy
from resesop.solver.stopping.held_out import HeldOut
from resesop.solver.stopping.l_curve import LCurve
from resesop.solver.stopping.minimum import Minimum
from resesop.solver.stopping.tolerance import Tolerance
from resesop.solver.stopping.trend import Row

__all__ = ["Row", "StoppingRule", "choose_rule"]


def choose_rule(problem: InverseProblem, settings: Settings) -> StoppingRule:
    """Return the rule that solver.stop asks for, or else choose it by what is known of δ."""
    patience, tau = settings.method_class.patience, settings.discrepancy_factor
    floor = tau * math.hypot(problem.noise_floor or 0.0, problem.model_error)
    if not settings.method_class.regularizes:
        return Minimum(0.0, patience)
    if problem.held_out:
        return HeldOut(settings.tolerance, patience, floor)
    if settings.stop == "held-out":
        raise InputError("Held-out readings need a case. With an operator alone, use 'l-curve'.")
    if settings.stop == "discrepancy" and problem.delta is None:
        raise InputError(
            "The discrepancy principle needs the noise level. Give data.sigma or data.delta, or "
            "leave solver.stop out."
        )
    if settings.stop == "l-curve" or problem.delta is None:
        return LCurve(settings.tolerance, patience, floor, knows_delta=problem.delta is not None)
    delta = math.hypot(problem.noise_floor or problem.delta, problem.model_error)
    if delta == 0:
        return Tolerance(settings.tolerance, patience)
    return Discrepancy(tau, delta, patience, delta_is_too_low=bool(problem.noise_floor))
