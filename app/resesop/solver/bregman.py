"""Bregman projections: find x with ξ − Σ tⱼuⱼ ∈ ∂Θ(x) in the stripes, for ξ ∈ ∂Θ(origin).

Each sweep is a metric projection, in the norm of a quadratic that is tangent to Θ at the last
sweep's result. For Lp and TV that is reweighted least squares, and for bounds a primal-dual active
set method.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from resesop.solver.problem import Point
from resesop.solver.protocols import Penalty
from resesop.solver.spaces import Floats, combine, compute_on_root, dots, norm
from resesop.solver.span import Span
from resesop.solver.stop_reasons import HaltError, Stop

# Returns the multipliers, given the Gram matrix and the ⟨uⱼ, s⟩ of the step with zero multipliers.
type Projection = Callable[[Floats, Floats], Floats]

# Sweeps end when one moves x by less than this share of the step's length. Later steps correct the
# error that remains.
SWEEP_TOLERANCE = 0.03
# The most sweeps in one projection.
MOST_SWEEPS = 10
# If no point in the stripes obeys the bounds, the step is cut to each of these shares in turn.
STEP_SHARES = (1.0, 0.5, 0.2, 0.05)


class BregmanProjector:
    """Projects one origin repeatedly as directions are added, reusing the fitted quadratic."""

    def __init__(self, penalty: Penalty, normals: Span, origin: Point) -> None:
        self.penalty = penalty
        self.normals = normals
        self.origin = origin
        self._subgradient = origin.subgradient
        self._shares = list(STEP_SHARES)
        self._normal_vectors: list[PETSc.Vec] = []
        self._covectors: list[PETSc.Vec] = []
        self._fit(origin.x)

    def project(self, projection: Projection) -> tuple[Point, Floats, Floats]:
        """Return the new point, its multipliers, and the ⟨uⱼ, s⟩ of the step s to it."""
        self._update_directions()
        origin, gram = self.origin, self.normals.gram
        while self._shares:
            shortfall = np.zeros(len(gram))
            if self._shares[0] < 1:
                full_products = -gram @ compute_on_root(
                    origin.x, partial(projection, gram, shortfall)
                )
                shortfall = (1 - self._shares[0]) * full_products
            if found := self._run_sweeps(projection, shortfall):
                x, t = found
                subgradient = combine(self._subgradient, -t, self._covectors)
                return Point(x, subgradient), t, dots(x - origin.x, self._covectors)
            del self._shares[0]
            # After a shortened step, the subgradient's bound multipliers may not fit the origin.
            self.penalty.fit(origin.x)
            self._subgradient = self.penalty.gradient_at(origin.x)
            self._fit(origin.x)
        raise HaltError(Stop.STAGNATED)

    def _run_sweeps(
        self, projection: Projection, shortfall: Floats
    ) -> tuple[PETSc.Vec, Floats] | None:
        """Return x and its multipliers, or nothing if x keeps violating the bounds."""
        origin, size = self.origin.x, partial(norm, self.normals.space)
        for sweep in range(1, MOST_SWEEPS + 1):
            self._update_images()
            drift = dots(self._unprojected - origin, self._covectors) + shortfall
            t = compute_on_root(origin, partial(projection, self._gram, drift))
            unclipped = combine(self._unprojected, -t, self._images)
            x = self.penalty.clip(unclipped)
            tolerance, violation = SWEEP_TOLERANCE * size(x - origin), size(unclipped - x)
            if violation + size(x - self._fitted_at) <= tolerance or sweep == MOST_SWEEPS:
                break
            self._fit(x)
        return (x, t) if violation <= tolerance else None

    def _fit(self, x: PETSc.Vec) -> None:
        self._fitted_at = x
        self._equals_metric = self.penalty.fit(x)
        self._unprojected = self.penalty.point_with(self._subgradient)
        self._images: list[PETSc.Vec] = []  # the inverse Hessian times each covector
        self._gram: Floats = np.zeros((0, 0))

    def _update_directions(self) -> None:
        """Update the covectors and images after old normals were dropped or new ones appended."""
        current = {id(u) for u in self.normals.vectors}
        kept = [j for j, u in enumerate(self._normal_vectors) if id(u) in current]
        self._normal_vectors = list(self.normals.vectors)
        self._covectors = [self._covectors[j] for j in kept]
        self._covectors += map(self.normals.space.dual, self._normal_vectors[len(kept) :])
        kept = [j for j in kept if j < len(self._images)]
        self._images, self._gram = [self._images[j] for j in kept], self._gram[np.ix_(kept, kept)]

    def _update_images(self) -> None:
        """Apply the inverse Hessian to the new covectors, and extend the Gram matrix."""
        done = len(self._images)
        if self._equals_metric:
            self._images, self._gram = self._normal_vectors, self.normals.gram
        elif done < len(self._normal_vectors):
            images = self.penalty.riesz(self._covectors[done:])
            self._images = self._images + images
            self._gram = np.pad(self._gram, (0, len(images)))
            self._gram[done:] = _products(images, self._covectors)
            self._gram = np.tril(self._gram) + np.tril(self._gram, -1).T


def _products(vectors: list[PETSc.Vec], covectors: list[PETSc.Vec]) -> Floats:
    """Return every vᵢᵀcⱼ, from one reduction."""
    rows, columns = (np.array([v.array_r for v in each]) for each in (vectors, covectors))
    products: Floats = vectors[0].comm.tompi4py().allreduce(rows @ columns.T)
    return products
