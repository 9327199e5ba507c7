"""A digest of the weak form that a residual function returned.

It follows everything that the function read: closures, globals, imports and files. UFL's own
signature would not do. It leaves out the values of constants and which group a tag stands for, and
it changes with the number of objects that the process has made before.
"""

import hashlib
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from pde_models.fem.collective import Layout, from_root
from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation

# A function's values count in this many steps of the largest, so that rounding does not show. The
# count is irrational so that no round value lies halfway between two steps.
VALUE_STEPS = np.pi * 1e7

# UFL orders the operands of these by counters of the process.
_COMMUTATIVE = (classes.Sum, classes.Product, classes.Inner)


def form_digest(equation: Equation) -> str:
    """Return a digest of the weak form and its element, the same on any ranks. Collective.

    The terms that the case supplies count by their names alone, not by their values or spaces.
    """
    domain = equation.domain
    terms = equation.named_terms.items()
    names = {term: name for name, term in terms if isinstance(term, classes.Terminal)}
    form = equation.weak_form
    for term in (*form.constants(), *form.coefficients()):
        if term not in names:
            names[term] = _values_digest(term, domain)
    integrals = sorted(_integral_digest(each, names, domain) for each in form.integrals())
    return _digest(_element_facts(equation.dofs.space.ufl_element()), integrals)


def _integral_digest(integral: ufl.Integral, names: dict[Any, str], domain: Domain) -> str:
    nodes = list(unique_post_traversal(integral.integrand()))
    # Indices and labels are numbered by a counter of the process, of which only the order repeats.
    counted = {index for node in nodes for index in _counted_parts(node)}
    numbers = {each: n for n, each in enumerate(sorted(counted, key=_creation_order))}
    digests: dict[Any, str] = {}
    for node in nodes:
        parts = [digests[operand] for operand in node.ufl_operands]
        if node in names:
            digests[node] = names[node]
        elif isinstance(node, classes.Conj):  # UFL adds it where it swaps the operands of `inner`
            digests[node] = parts[0]
        else:
            parts = sorted(parts) if isinstance(node, _COMMUTATIVE) else parts
            digests[node] = _digest(type(node).__name__, parts, _own_facts(node, numbers))
    measure = domain.dx if integral.integral_type() == "cell" else domain.ds
    tags = integral.subdomain_id()
    groups = sorted(map(measure.group_of, tags if isinstance(tags, tuple) else [tags]))
    options = sorted((key, np.asarray(v).tolist()) for key, v in integral.metadata().items())
    return _digest(integral.integral_type(), groups, options, digests[integral.integrand()])


def _counted_parts(node: Any) -> list[Any]:
    if isinstance(node, classes.MultiIndex):
        return [index for index in node if isinstance(index, classes.Index)]
    return [node] if isinstance(node, classes.Label) else []


def _creation_order(part: Any) -> tuple[str, int]:
    return type(part).__name__, part.count()


def _own_facts(node: Any, numbers: dict[Any, int]) -> Any:
    """Return what tells a node from others of its type with the same operands."""
    if isinstance(node, classes.MultiIndex):
        return [f"index {numbers[index]}" if index in numbers else int(index) for index in node]
    if isinstance(node, classes.Label):
        return numbers[node]
    return float(node) if isinstance(node, classes.RealValue) else node.ufl_shape


def _values_digest(term: fem.Constant | fem.Function, domain: Domain) -> str:
    """Return a digest of a constant or a function that the residual function made itself."""
    if isinstance(term, fem.Constant):
        return _digest(term.value.tolist())
    dofs = Dofs(domain, term.function_space)
    values = Layout(domain.comm, dofs.keys).gather(term.x.array[: dofs.owned])

    def rounded() -> str:
        largest = np.abs(values).max() or 1.0
        steps = np.rint(VALUE_STEPS * np.append(values / largest, np.log(largest))).astype(np.int64)
        return _digest(_element_facts(term.ufl_element()), steps.tobytes())

    return from_root(domain.comm, rounded)


def _element_facts(element: Any) -> Any:
    if element.sub_elements:
        return [_element_facts(part) for part in element.sub_elements]
    return element.family_name, element.embedded_superdegree, element.dim, element.discontinuous


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
