"""Symbolic work on weak forms."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.classes import Condition

from pde_models.fem.compatibility import with_entries_picked
from pde_models.fem.domain import Domain

# The highest quadrature degree that is chosen automatically.
HIGHEST_DEGREE = 8
# The quadrature degree is raised by this on a mesh with curved cells.
CURVED_EXTRA_DEGREE = 2


def derivative(form: ufl.Form, function: Any, direction: Any = None) -> ufl.Form:
    """Return the derivative, expanded so that its coefficients are those that it depends on."""
    return expand_derivatives(ufl.derivative(form, function, direction))


def scalars(u: Any) -> list[Any]:
    """Return the scalar components of an expression."""
    return [u[index] for index in np.ndindex(u.ufl_shape)] if u.ufl_shape else [u]


def from_scalars(values: list[Any], shape: tuple[int, ...]) -> Any:
    """Return the expression of this shape that has these components."""
    if not shape:
        return ufl.as_ufl(values[0])
    size = len(values) // shape[0]
    rows = (values[start : start + size] for start in range(0, len(values), size))
    return ufl.as_tensor([from_scalars(row, shape[1:]) for row in rows])


def equations(form: ufl.Form, test: ufl.Argument) -> list[ufl.Form]:
    """Return the part of the form that each scalar component of the test function multiplies."""
    parts, equations = scalars(test), []
    for number in range(len(parts)):
        alone = [part if k == number else 0 for k, part in enumerate(parts)]
        equation = ufl.replace(form, {test: from_scalars(alone, test.ufl_shape)})
        equations.append(with_entries_picked(expand_derivatives(equation)))
    return equations


def weighted(form: ufl.Form, weight: Any) -> ufl.Form:
    """Return the form with each integrand multiplied by the weight."""
    return ufl.Form([each.reconstruct(weight * each.integrand()) for each in form.integrals()])


def with_fixed_quadrature(form: ufl.Form, domain: Domain) -> ufl.Form:
    """Choose each integral's rule now: derivatives with other rules would not be exact."""
    curved = domain.mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree > 1
    integrals = []
    for integral in form.integrals():
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        needed = int(np.max(degree)) + CURVED_EXTRA_DEGREE * curved
        chosen = {"quadrature_degree": min(needed, HIGHEST_DEGREE)}
        integrals.append(integral.reconstruct(metadata=chosen | integral.metadata()))
    return ufl.Form(integrals)


def functions_in_conditions(form: ufl.Form) -> set[Any]:
    """Return the functions in the form's conditionals, which a derivative does not show."""
    conditions = extract_type(form, Condition)
    return {function for each in conditions for function in extract_coefficients(each)}


def split_linear(form: ufl.Form, function: Any) -> tuple[ufl.Form | None, ufl.Form]:
    """Return the terms that hold a function, or None unless they are linear in it, and the others.

    The first lose the quadrature that their measure asked for, which may not suit the function.
    """
    direction = ufl.Coefficient(function.ufl_function_space())
    holding = [i for i in form.integrals() if function in extract_coefficients(i.integrand())]
    part = derivative(ufl.Form(holding), function, direction)
    if function in {*part.coefficients(), *functions_in_conditions(form)} or part.empty():
        return None, form
    part = ufl.Form([each.reconstruct(metadata={}) for each in part.integrals()])
    rest = ufl.replace(ufl.Form(holding), {function: ufl.zero(function.ufl_shape)}).integrals()
    others = [each for each in form.integrals() if each not in holding]
    return ufl.replace(part, {direction: function}), ufl.Form([*others, *rest])
