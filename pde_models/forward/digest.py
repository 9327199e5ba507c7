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

# Values are rounded, since their last digits may depend on the number of ranks.
# A single number counts to this many digits.
DIGITS = 12
# A function's values count in this many steps for each factor of e. The count is irrational so that
# no round value lies halfway between two steps.
STEPS = np.pi * 1e5
# Below this share of the function's largest value, the steps become no finer.
SMALL = 1e-7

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
    # The residual function may have made constants and functions of its own.
    names |= {each: _number_digest(each.value) for each in form.constants() if each not in names}
    for function in form.coefficients():
        if function not in names:
            names[function] = _function_digest(function, domain)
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
        elif isinstance(node, classes.RealValue):
            digests[node] = _number_digest(float(node))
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
    return node.ufl_shape if isinstance(node, classes.Terminal) else None


def _number_digest(values: Any) -> str:
    return _digest(np.shape(values), [f"{value:.{DIGITS}g}" for value in np.ravel(values)])


def _function_digest(function: fem.Function, domain: Domain) -> str:
    """Return a digest of a function's values. Collective."""
    space, element = function.function_space, function.ufl_element()
    if space.element.needs_dof_transformations:  # the signs of its values depend on the partition
        if element.is_mixed:
            return _digest([_function_digest(part.collapse(), domain) for part in function.split()])
        broken = "DG", element.embedded_superdegree, function.ufl_shape
        copy = fem.Function(fem.functionspace(domain.mesh, broken))
        copy.interpolate(function)
        return _function_digest(copy, domain)
    dofs = Dofs(domain, space)
    finite = np.nan_to_num(function.x.array[: dofs.owned], posinf=0, neginf=0)
    values = Layout(domain.comm, dofs.keys).gather(finite)

    def rounded() -> str:
        largest = np.abs(values).max() or 1.0
        logarithms = np.append(np.arcsinh(values / (SMALL * largest)), np.log(largest))
        return _digest(_element_facts(element), np.rint(STEPS * logarithms).astype(int).tobytes())

    return from_root(domain.comm, rounded)


def _element_facts(element: Any) -> Any:
    if element.sub_elements:
        return [_element_facts(part) for part in element.sub_elements]
    return element.family_name, element.embedded_superdegree, element.dim, element.discontinuous


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
