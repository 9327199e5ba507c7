"""Tests of a model's derivative and adjoint. All are collective."""

import numpy as np
from petsc4py import PETSc

from resesop.solver.protocols import Model
from resesop.solver.spaces import combine, inner, norm

# The number of values of ε in the Taylor test.
TAYLOR_STEPS = 6
# Each ε is this multiple of the one before.
STEP_RATIO = 0.25
# The result is the median of this many rates, those of the smallest measurable ε.
LAST_RATES = 3
# An ε so small that its remainder is rounding alone, as magnified by an ill-conditioned model.
ROUNDING_STEP = 1e-12
# A remainder is measurable only above this multiple of the remainder at ROUNDING_STEP.
ROUNDING_MARGIN = 100
# The relative error that is allowed for in F(x).
VALUE_ACCURACY = 1e-12
# The relative error that is allowed for in F'(x)h.
DERIVATIVE_ACCURACY = 1e-8


def adjoint_test(model: Model, x: PETSc.Vec, h: PETSc.Vec, w: PETSc.Vec) -> float:
    """Compare a model's adjoint with its derivative. Collective.

    Args:
        model: The operator F.
        x: The point at which it is linearized.
        h: A direction in the parameters.
        w: A vector of the observations.

    Returns:
        |⟨F'(x)h, w⟩ − ⟨h, F'(x)*w⟩| over the larger of the two. It is rounding if they agree.
    """
    linearization = model.linearize(x)
    forward = inner(model.observations, linearization.derivative(h), w)
    backward = inner(model.parameters, h, linearization.adjoint(w))
    return abs(forward - backward) / (max(abs(forward), abs(backward)) or 1.0)


def taylor_test(model: Model, x: PETSc.Vec, h: PETSc.Vec) -> float:
    """Compare a model's derivative with its values. Collective.

    Args:
        model: The operator F.
        x: The point at which it is linearized.
        h: A modest step, such as a tenth of x. F is evaluated at x + εh for ε from 1 to 1/1024.

    Returns:
        The rate at which ‖F(x + εh) − F(x) − εF'(x)h‖ falls with ε: 2 for a right derivative, 1 for
        a wrong one, infinity if only rounding remains, as for a linear F, and NaN if F is
        not finite.
    """
    space, linearization = model.observations, model.linearize(x)
    value, slope = linearization.value, linearization.derivative(h)

    def remainder(size: float) -> float:
        moved = model.linearize(combine(x, [size], [h])).value
        return norm(space, combine(moved, [-1, -size], [value, slope]))

    rounding = ROUNDING_MARGIN * remainder(ROUNDING_STEP) + VALUE_ACCURACY * norm(space, value)
    sizes = STEP_RATIO ** np.arange(TAYLOR_STEPS)
    remainders = np.array([remainder(size) for size in sizes])
    if not np.isfinite([rounding, *remainders]).all():
        return np.nan
    measurable = remainders > rounding + DERIVATIVE_ACCURACY * sizes * norm(space, slope)
    rates = np.diff(np.log(remainders[measurable])) / np.diff(np.log(sizes[measurable]))
    return float(np.median(rates[-LAST_RATES:])) if len(rates) else np.inf


def cone_ratio(model: Model, x: PETSc.Vec, other: PETSc.Vec) -> float:
    """Return ‖F(x̃) − F(x) − F'(x)(x̃ − x)‖ / ‖F(x̃) − F(x)‖, a lower bound on the cone constant."""
    linearization = model.linearize(x)
    value, predicted = linearization.value, linearization.derivative(other - x)
    change = model.linearize(other).value - value
    return norm(model.observations, change - predicted) / (norm(model.observations, change) or 1.0)
