"""Write a formula as a sum of products, f(x, t) = Σ gᵢ(x) hᵢ(t), as far as its syntax shows them.

Each factor of a source is then integrated once, and not anew for every step of time.
"""

from functools import reduce

import numpy as np

from resesop.inputs.operations import Term, all_of, variables_in, where

# Brackets are multiplied out only if that gives no more products than this.
MOST_PRODUCTS = 64

type Products = list[tuple[Term, Term]]


def separate(term: Term, variable: str) -> Products:
    """Return pairs whose products sum to the term. The second of each uses only the variable."""
    used = variables_in(term)
    if variable not in used:
        return [] if term == 0.0 else [(term, 1.0)]
    if len(used) == 1 or not isinstance(term, tuple):
        return [(1.0, term)]
    function, operands = term
    parts = [separate(operand, variable) for operand in operands]
    if function in (np.add, np.positive):
        return [pair for part in parts for pair in part]
    if function in (np.subtract, np.negative):
        kept = parts[0] if function is np.subtract else []
        return kept + [(first, _times(-1.0, second)) for first, second in parts[-1]]
    if function in (np.multiply, all_of) and np.prod(list(map(len, parts))) <= MOST_PRODUCTS:
        return reduce(_multiplied, parts)
    if function is np.divide and len(parts[1]) == 1:
        ((g, h),) = parts[1]
        return [((np.divide, [a, g]), (np.divide, [b, h])) for a, b in parts[0]]
    if function is where and len(parts[0]) == 1 and sum(map(len, parts)) <= MOST_PRODUCTS:
        return _chosen(*parts[0][0], *parts[1:])
    return [(term, 1.0)]


def factors(term: Term) -> frozenset[str]:
    """Return the variables by which the whole term is multiplied."""
    if not isinstance(term, tuple):
        return variables_in(term)
    function, operands = term
    if function is np.multiply:
        return factors(operands[0]) | factors(operands[1])
    if function in (np.positive, np.negative, np.divide, np.power):
        return factors(operands[0])
    if function in (np.add, np.subtract, where):
        parts = [factors(each) for each in operands[-2:] if each != 0.0]
        return frozenset.intersection(*parts) if parts else frozenset()
    return frozenset()


def parts_in(term: Term, variable: str) -> list[Term]:
    """Return the largest parts of the term that use this variable and no other."""
    if variables_in(term) == {variable}:
        return [term]
    operands = term[1] if isinstance(term, tuple) else []
    return [part for operand in operands for part in parts_in(operand, variable)]


def linear_part(term: Term, variables: frozenset[str], variable: str | None) -> Term | None:
    """Return the factor of one of these variables, or for None what does not depend on them.

    The result is None unless the term's syntax shows that it is affine in them.
    """
    if variables.isdisjoint(variables_in(term)):
        return term if variable is None else 0.0
    if not isinstance(term, tuple):
        return float(term == variable)
    function, operands = term
    holding = [n for n, each in enumerate(operands) if variables & variables_in(each)]
    if function in (np.add, np.subtract, np.positive, np.negative):
        linear_in = list(range(len(operands)))
    else:
        linear_in = {np.multiply: holding[:1], np.divide: [0], where: [1, 2]}.get(function, [])
    parts = {n: linear_part(operands[n], variables, variable) for n in linear_in}
    found = {n: part for n, part in parts.items() if part is not None}
    if not found.keys() >= set(holding):
        return None
    if all(part == 0.0 for part in found.values()):
        return 0.0
    return function, [found.get(n, each) for n, each in enumerate(operands)]


def _times(a: Term, b: Term) -> Term:
    return b if a == 1.0 else a if b == 1.0 else (np.multiply, [a, b])


def _multiplied(left: Products, right: Products) -> Products:
    return [(_times(a, c), _times(b, d)) for a, b in left for c, d in right]


def _chosen(place: Term, time: Term, chosen: Products, otherwise: Products) -> Products:
    """Return the products of where(place·time, chosen, otherwise).

    They keep `where`, because a branch need not be finite where it is not chosen.
    """

    def inside(condition: Term, value: Term) -> Term:
        return value if condition == 1.0 else (where, [condition, value, 0.0])

    pairs = [(inside(place, g), inside(time, h)) for g, h in chosen]
    if time != 1.0:
        pairs += [(g, (where, [time, 0.0, h])) for g, h in otherwise]
    if place != 1.0:
        pairs += [((where, [place, 0.0, g]), inside(time, h)) for g, h in otherwise]
    return pairs
