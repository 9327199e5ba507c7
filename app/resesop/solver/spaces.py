"""Inner products, and the arithmetic that the methods share."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from resesop.solver.protocols import Space

type Floats = NDArray[np.float64]

# PETSc would otherwise pick its kernel for `mDot` by where the vectors happen to lie in memory.
# The rounding, and so the result of a long run, would then not be reproducible.
if "vec_mdot_use_gemv" not in PETSc.Options():
    PETSc.Options()["vec_mdot_use_gemv"] = False
    PETSc.Options().getBool("vec_mdot_use_gemv")  # avoids PETSc's warning of an unused option


class WeightedSpace:
    """Vectors laid out like `weights`, with ⟨v, w⟩ = Σ weightᵢ vᵢ wᵢ.

    Args:
        weights: A weight for each entry, such as the volume of its cell or 1 / sigma².
    """

    def __init__(self, weights: PETSc.Vec) -> None:
        self.weights = weights

    def zeros(self) -> PETSc.Vec:
        """Return a new vector of zeros."""
        return zeros_like(self.weights)

    def dual(self, v: PETSc.Vec) -> PETSc.Vec:
        """Return v times the weights, entry by entry."""
        return self.weights * v


def inner(space: Space, v: PETSc.Vec, w: PETSc.Vec) -> float:
    return float(space.dual(v).dot(w))


def norm(space: Space, v: PETSc.Vec) -> float:
    return math.sqrt(abs(inner(space, v, v)))


def zeros_like(v: PETSc.Vec) -> PETSc.Vec:
    zeros = v.duplicate()
    zeros.zeroEntries()
    return zeros


def combine(
    base: PETSc.Vec, factors: Sequence[float] | Floats, terms: list[PETSc.Vec]
) -> PETSc.Vec:
    """Return base + Σ factorⱼ termⱼ."""
    total = base.copy()
    total.maxpy(factors, terms)
    return total


def dots(covector: PETSc.Vec, vectors: list[PETSc.Vec]) -> Floats:
    """Return every covectorᵀvⱼ, from one reduction."""
    return np.array(covector.mDot(vectors) if vectors else [], dtype=float)


def compute_on_root[T](like: PETSc.Vec, compute: Callable[[], T]) -> T:
    """Compute on rank 0 and broadcast, so that rounding cannot make the ranks differ."""
    comm = like.comm.tompi4py()
    outcome: T | Exception | None = None
    if comm.rank == 0:
        try:
            outcome = compute()
        except Exception as error:
            outcome = error
    shared: T | Exception = comm.bcast(outcome)
    if isinstance(shared, Exception):
        raise shared
    return shared
