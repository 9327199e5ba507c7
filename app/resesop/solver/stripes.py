"""Hyperplanes, half-spaces and stripes as sets of vectors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from resesop.solver import projections
from resesop.solver.protocols import Space
from resesop.solver.spaces import Floats, combine, compute_on_root
from resesop.solver.span import Span


@dataclass(frozen=True)
class Stripe:
    """The x with lower ≤ ⟨normal, x⟩ ≤ upper.

    Equal bounds make a hyperplane, and one bound alone a half-space.

    Attributes:
        normal: A vector other than zero.
        lower: The least inner product, or −∞.
        upper: The greatest inner product, or ∞.
    """

    normal: PETSc.Vec
    lower: float = -np.inf
    upper: float = np.inf


def project(space: Space, x: PETSc.Vec, stripes: Sequence[Stripe]) -> PETSc.Vec:
    """Project a point onto the intersection of stripes. Collective.

    Args:
        space: The space whose inner product defines the stripes and the distance.
        x: The point.
        stripes: One or more stripes.

    Returns:
        The point nearest to x that lies in all of them.

    Raises:
        ArithmeticError: The stripes have no point in common.
        ValueError: A normal is zero.
    """
    normals = Span(space)
    for stripe in stripes:
        normals.append(stripe.normal)
    gram, at_x = normals.gram, normals.products(x)
    if not np.diag(gram).all():
        raise ValueError("A stripe's normal is zero. Leave that stripe out.")
    lower = np.array([stripe.lower for stripe in stripes]) - at_x
    upper = np.array([stripe.upper for stripe in stripes]) - at_x

    def multipliers() -> Floats:
        if len(stripes) == 1:
            return np.array([projections.onto_stripe(gram[0, 0], lower[0], upper[0])])
        if len(stripes) == 2 and np.isinf(lower).all():
            return projections.onto_half_spaces(gram, upper)
        return projections.onto_stripes(gram, lower, upper)

    return combine(x, -compute_on_root(x, multipliers), normals.vectors)
