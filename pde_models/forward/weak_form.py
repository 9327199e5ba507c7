"""Call a user's residual with the arguments that it names, and check what it returns."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import ufl
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.compute_form_data import preprocess_form

from pde_models.errors import ModelError
from pde_models.fem import forms
from pde_models.fem.dofs import Dofs
from pde_models.fem.profiles import KnownTerm
from pde_models.forward.conditions import Experiment

_TIME_ARGUMENTS = ("u_old", "t", "dt")


def required_arguments(residual: Callable[..., ufl.Form]) -> list[str]:
    """Return the names of the arguments that have no default."""
    parameters = inspect.signature(residual).parameters.values()
    named = (
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    )
    return [each.name for each in named if each.default is each.empty]


def known_terms(dofs: Dofs, experiments: Sequence[Experiment], name: str) -> dict[str, KnownTerm]:
    """Return the term of a known coefficient, or one for each component of a vector."""
    values = [each.knowns[name] for each in experiments]
    if len({len(each) for each in values}) > 1:
        raise ModelError(f"'{name}' is a vector in only some experiments. Make it one in all.")
    names = [f"{name}[{k}]" for k in range(len(values[0]))] if values[0][1:] else [name]
    terms = (KnownTerm(dofs.domain, each, dofs.degree) for each in zip(*values, strict=True))
    return dict(zip(names, terms, strict=True))


def call_residual(
    residual: Callable[..., ufl.Form], offered: Mapping[str, Any], knowns: Collection[str]
) -> ufl.Form:
    """Call `residual` with the `offered` terms that it names. It must take all `knowns`."""
    wanted: list[str] = []
    for name, parameter in inspect.signature(residual).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            wanted += offered
        elif name in offered:
            wanted.append(name)
        elif parameter.default is parameter.empty:
            advice = (
                "Add a [time] section."
                if name in _TIME_ARGUMENTS
                else "Name it in [unknown] or [model.coefficients], or take it out. An "
                "experiment's loads are the arguments `source` and `flux`."
            )
            raise ModelError(
                f"The residual asks for '{name}', but only {', '.join(offered)} exist. {advice}"
            )
    for name in knowns:
        if name not in wanted:
            raise ModelError(
                f"The residual takes no argument '{name}', so that coefficient would be "
                "ignored. Add it to the arguments, or take it out of the case."
            )
    return residual(**{name: offered[name] for name in wanted})


def require_residual(form: Any, test: ufl.Argument, needed: Mapping[str, Any]) -> None:
    """Require a form that is linear in `test` and has a derivative by each `needed` function."""
    if not isinstance(form, ufl.Form):
        raise ModelError(
            f"The residual returned {type(form).__name__}, not a form. "
            "Return a sum of terms, each times dx or ds."
        )
    for integral in form.integrals():
        if integral.integral_type() not in ("cell", "exterior_facet"):
            raise ModelError(
                "The residual may hold dx and ds integrals only. Use continuous elements."
            )
        try:
            check_form_arity(preprocess_form(ufl.Form([integral]), complex_mode=False), (test,))
        except ArityMismatch as error:
            raise ModelError(
                "Every term of the residual must be linear in the test function v, and hold no "
                "trial function. Write the state as u."
            ) from error
    for name, function in needed.items():
        if function not in form.coefficients():
            raise ModelError(f"The residual does not depend on '{name}'. Use it in the form.")
        if forms.derivative(form, function).empty():
            raise ModelError(
                f"The residual depends on '{name}' by jumps alone, so its derivative is zero. "
                "Smooth the jumps, for example with tanh."
            )


def require_unknowns_in_form(form: ufl.Form, unknowns: Mapping[str, Any]) -> None:
    """Require that no unknown dropped out of the form when the loads were put in."""
    for name, function in unknowns.items():
        if function not in form.coefficients():
            raise ModelError(
                f"'{name}' only multiplies a source or flux that no experiment has, or is only a "
                "first guess, so it has no effect. Give one in [[experiment]], or add [time]."
            )
