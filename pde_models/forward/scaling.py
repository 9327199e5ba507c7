"""Notice a residual that is multiplied through by dt or a coordinate, while its loads are not."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import unique_post_traversal

from pde_models.fem import forms
from pde_models.fem.profiles import Formula, Profile, values_in
from pde_models.forward.conditions import Components, nonzero_components
from pde_models.geometry.mesh_data import Floats

logger = logging.getLogger(__name__)

# An equation vanishes with dt if it falls to this share when dt falls to the share's square.
VANISHED = 1e-9

# The sign of a factor's exponent in a term: it multiplies the term, divides it, or is absent.
_TIMES, _OVER, _PLAIN = 1, -1, 0
# These operators keep the factors of their first operand.
_TRANSPARENT = (
    *(classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Variable),
    *(classes.Conj, classes.Abs, classes.Sqrt),
)
_ADVICE = {
    "source": ("the source is", "- source * v * {} * dx"),
    "flux": ("the Neumann and Robin terms are", "- flux * v * {} * ds"),
}


def warn_if_scaled(
    form: ufl.Form, terms: Mapping[str, Any], times: Floats, name: str, tables: Sequence[Components]
) -> None:
    """Warn if the load of this name, with these values, is added to a scaled equation.

    `terms` is what the residual was offered, by name.
    """
    if not nonzero_components(tables):
        return
    form = ufl.Form(form.integrals_by_type("cell"))
    step = times[1] - times[0] if "dt" in terms else None
    if step and terms["dt"] not in form.constants():
        form = ufl.replace(form, dict.fromkeys(_numbers_near(form, step), terms["dt"]))
    factors = []
    for k, equation in enumerate(forms.equations(form, terms["v"])):
        profiles = [table[k] for table in tables if table.get(k, 0) != 0]
        integrands = [each.integrand() for each in equation.integrals()]
        if not profiles or not integrands:
            continue
        if step and _vanishes_with_step(integrands, terms, step):
            factors.append("dt")
        for axis, variable in enumerate("xyz"[: len(terms["x"])]):
            signs = _exponent_signs(integrands, terms["x"][axis])
            if _TIMES in signs and _PLAIN not in signs and not _have_factor(profiles, variable):
                factors.append(f"x[{axis}]")
    if factor := " * ".join(dict.fromkeys(factors)):
        subject, term = _ADVICE[name]
        logger.warning(
            "The residual seems to be multiplied through by %s, but %s added without that factor, "
            "so the result may be far off. Give the residual an argument `%s`, with no default, "
            "and write the term yourself, as in `%s`, or without it if your values hold it.",
            *(factor, subject, name, term.format(factor)),
        )


def seems_multiplied_by_dt(form: ufl.Form, terms: Mapping[str, Any], times: Floats) -> bool:
    """Return whether a transient equation vanishes with dt. `terms` are the residual's by name."""
    integrands = [
        each.integrand()
        for each in ufl.algorithms.expand_derivatives(form).integrals_by_type("cell")
    ]
    return _vanishes_with_step(integrands, terms, times[1] - times[0])


def _have_factor(profiles: list[Profile], variable: str) -> bool:
    """Return whether the user has put the weight into the formulas."""
    values = [value for profile in profiles for value in values_in(profile) if value != 0]
    return all(isinstance(value, Formula) and variable in value.factors for value in values)


def _numbers_near(form: ufl.Form, value: float) -> list[Any]:
    """Return the form's numbers and constants that have this value."""
    numbers = {each: float(each) for each in extract_type(form, classes.RealValue)}
    numbers |= {each: float(each.value) for each in form.constants() if not each.ufl_shape}
    return [each for each, number in numbers.items() if math.isclose(number, value)]


def _exponent_signs(integrands: list[Any], factor: Any) -> set[int]:
    """Return the signs of a factor's exponent in the terms of a sum, as their syntax shows them."""
    found: dict[Any, set[int]] = {}
    for node in (node for each in integrands for node in unique_post_traversal(each)):
        parts = [found[operand] for operand in node.ufl_operands]
        if node == factor:
            found[node] = {_TIMES}
        elif isinstance(node, classes.Zero | classes.Sum | classes.ListTensor):
            found[node] = set().union(*parts)
        elif isinstance(node, classes.Product | classes.Division):
            if isinstance(node, classes.Division):
                parts[1] = {-sign for sign in parts[1]}
            # A factor of the whole product counts, whatever else the other brackets hold.
            found[node] = set().union(*(part for part in parts if _PLAIN not in part)) or {_PLAIN}
        elif isinstance(node, classes.Power) and isinstance(
            node.ufl_operands[1], classes.RealValue
        ):
            found[node] = {sign if float(node.ufl_operands[1]) > 0 else -sign for sign in parts[0]}
        else:
            found[node] = parts[0] if isinstance(node, _TRANSPARENT) else {_PLAIN}
    return set().union(*(found[each] for each in integrands))


def _vanishes_with_step(integrands: list[Any], terms: Mapping[str, Any], step: float) -> bool:
    """Return whether an unchanged state solves the equation as dt goes to zero.

    It is tried at one point, with arbitrary values for all functions and their derivatives.
    """
    if {_OVER, _PLAIN} <= _exponent_signs(integrands, terms["dt"]):
        return False  # This is the usual form, which needs no evaluation.
    random = np.random.default_rng(0)

    def arbitrary(shape: tuple[int, ...]) -> Callable[..., Any]:
        values: dict[Any, Any] = {}
        return lambda _, by=(): values.setdefault(
            by, random.uniform(0.5, 1, shape) / (10 if by else 1)
        )

    kinds = classes.FormArgument, classes.Constant, classes.GeometricQuantity
    terminals = (n for each in integrands for n in unique_post_traversal(each))
    mapping = {each: arbitrary(each.ufl_shape) for each in terminals if isinstance(each, kinds)}
    mapping[terms["u_old"]] = mapping.setdefault(terms["u"], arbitrary(terms["u"].ufl_shape))
    point = tuple(random.uniform(0.5, 1, len(terms["x"])))
    try:
        with np.errstate(all="ignore"):
            usual, small = (
                abs(sum(each(point, mapping | {terms["dt"]: dt}) for each in integrands))
                for dt in (step, VANISHED**2 * step)
            )
    except (ArithmeticError, NotImplementedError, TypeError, ValueError):
        return False  # the values lie outside some function's domain, or UFL cannot evaluate it
    return bool(small < VANISHED * usual)
