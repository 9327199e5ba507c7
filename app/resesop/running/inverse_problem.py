"""State a model's problem in the solver's terms."""

import numpy as np
from petsc4py import PETSc

from pde_models.forward.model import PdeModel
from pde_models.forward.operator import ITERATION_TOLERANCE, ForwardOperator
from pde_models.linear.solver import TIGHT
from pde_models.parameters.penalty import Penalty
from resesop.solver.problem import InverseProblem
from resesop.solver.settings import Settings


def operator_for(model: PdeModel, settings: Settings) -> ForwardOperator:
    """Return the operator that suits the method."""
    method = settings.method_class
    # The minimum and its standard errors need accurate derivatives.
    tolerance = ITERATION_TOLERANCE if method.regularizes else TIGHT
    return ForwardOperator(
        model, tolerance, method.uses_derivative(settings, model.derivative_cost)
    )


def inverse_problem(operator: ForwardOperator, data: PETSc.Vec) -> InverseProblem:
    """Return the problem, with δ still unknown. Collective."""
    parameters = operator.parameters
    quadratic = all(metric.prior.is_quadratic for metric in parameters.metrics)
    return InverseProblem(
        operator,
        data,
        parameters.start(),
        None,
        penalty=None if quadratic else Penalty(parameters, operator.tolerance),
        derivative_cost=operator.model.derivative_cost,
        logarithmic=parameters.join(
            np.full(each.size, float(each.logarithmic)) for each in parameters.unknowns
        ),
    )
