"""Symbolic work on weak forms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from pde_models.domain import Domain
from pde_models.errors import ModelError

HIGHEST_DEGREE = 8


def derivative(form: ufl.Form, function: Any, direction: Any = None) -> ufl.Form:
    """Differentiate at once, so that the outcome shows what it depends on."""
    return expand_derivatives(ufl.derivative(form, function, direction))


def scalars(u: Any) -> list[Any]:
    return [u[index] for index in np.ndindex(u.ufl_shape)] if u.ufl_shape else [u]


def with_fixed_quadrature(form: ufl.Form, domain: Domain) -> ufl.Form:
    """Choose each integral's rule now: derivatives with other rules would not be exact."""
    curved = domain.mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree > 1
    integrals = []
    for integral in form.integrals():
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        chosen = {"quadrature_degree": min(int(np.max(degree)) + 2 * curved, HIGHEST_DEGREE)}
        measure = domain.dx if integral.integral_type() == "cell" else domain.ds
        integrals.append(
            integral.reconstruct(
                metadata=chosen | integral.metadata(), subdomain_data=measure.subdomain_data()
            )
        )
    return ufl.Form(integrals)


def require_residual(form: Any, test: ufl.Argument, needed: Mapping[str, Any]) -> None:
    """Refuse what is not a weak form in `test` that depends on all that is `needed`."""
    if not isinstance(form, ufl.Form):
        raise ModelError(
            f"The residual returned {type(form).__name__}, not a form. "
            "Return a sum of terms, each times dx or ds."
        )
    try:
        for integral in form.integrals():
            check_form_arity(expand_derivatives(ufl.Form([integral])), (test,))
    except ArityMismatch as error:
        raise ModelError(
            "Every term of the residual must be linear in the test function v, and hold no trial "
            "function. Write the state as u."
        ) from error
    for integral in form.integrals():
        if integral.integral_type() not in ("cell", "exterior_facet"):
            raise ModelError(
                "The residual may hold dx and ds integrals only. Use continuous elements."
            )
        if integral.subdomain_id() != "everywhere" and integral.subdomain_data() is None:
            raise ModelError(
                "UFL's own dx and ds know no groups. Add dx and ds to the residual's arguments."
            )
    for name, function in needed.items():
        if function not in form.coefficients():
            raise ModelError(f"The residual does not depend on '{name}'. Use it in the form.")
