"""Decide whether a condition holds within facets, despite rounding and curved boundaries."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resesop.inputs.expressions import Expression
from resesop.inputs.intervals import Interval, enclose
from resesop.inputs.operations import Array, Term, all_of, compare, evaluate

_STRICT = (np.less, np.greater, np.not_equal)
_ROUNDING = 1e-15  # two sides that differ by less, relatively, are equal


def holds_within(
    condition: Expression, boxes: Mapping[str, Interval], vertices: dict[str, Array]
) -> NDArray[np.bool_]:
    """Tell whether a condition holds in a box within each facet. Arrays have a row for each facet.

    A comparison that may be either true or false in the box is true if it allows equality, or if
    it holds at a vertex. So the side x = 0 satisfies x < 1e-14 and x >= 0, but not x > 0.
    """
    with np.errstate(all="ignore"):
        return np.abs(_value(condition._term, boxes, vertices)).ravel() > 0


def _value(term: Term, boxes: Mapping[str, Interval], vertices: dict[str, Array]) -> Any:
    if not isinstance(term, tuple):
        return np.add(*enclose(term, boxes)) / 2  # the box's centre
    function, operands = term
    if not isinstance(function, partial):
        return function(*(_value(each, boxes, vertices) for each in operands))
    outcomes = []
    for relation, pair in zip(function.args[0], pairwise(operands), strict=True):
        always, sometimes = enclose((partial(compare, [relation]), list(pair)), boxes)
        if relation in _STRICT:
            a, b = (evaluate(side, vertices) for side in pair)
            at_vertices = np.atleast_2d(relation(a, b) & ~np.isclose(a, b, _ROUNDING, atol=0))
            sometimes = sometimes * at_vertices.any(axis=1, keepdims=True)
        outcomes.append(np.maximum(always, sometimes))
    return all_of(*outcomes)
