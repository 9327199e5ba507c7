"""Settings that a case leaves to be chosen from the problem."""

import math

import scipy

from resesop.case.schema import Case
from resesop.case.sections import Checks
from resesop.solver.settings import Settings

# Up to this many constants get a least-squares fit. More are likely to need regularization.
FEW_CONSTANTS = 12
# The noise's norm exceeds τδ with at most this probability.
RISK_OF_LOW_GOAL = 0.02


def with_refinements(case: Case, count: int) -> Case:
    """Return the case with this count in place of mesh.refine = "auto"."""
    if case.mesh.refine != "auto":
        return case
    mesh = case.mesh.model_copy(update={"refine": count})
    return case.model_copy(update={"mesh": mesh, "checks": Checks(discretization=True)})


def with_screening(case: Case) -> Case:
    calibration = case.calibration.model_copy(update={"drop_outliers": True})
    return case.model_copy(update={"calibration": calibration})


def with_method(case: Case, values: int) -> Case:
    """Return the case with least squares as its method, if it seeks few constants and names none.

    `values` is the number of values that it seeks.
    """
    if case.names_method or not case.seeks_constants or values > FEW_CONSTANTS:
        return case
    solver = case.solver.model_copy(update={"method": "least-squares"})
    return case.model_copy(update={"solver": solver})


def allowing_for_scatter(settings: Settings, count: int | None) -> Settings:
    """Raise the default τ if δ is the expected norm of the errors of few readings."""
    if settings.tau is not None or not count:
        return settings
    tau = math.sqrt(scipy.special.chdtri(count, RISK_OF_LOW_GOAL) / count)
    return settings.model_copy(update={"tau": max(tau, settings.discrepancy_factor)})
