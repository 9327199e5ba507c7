"""The kept pairs (wⱼ, uⱼ = F'(xⱼ)*wⱼ), and steps along them in a Hilbert or a Banach space."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from resesop.solver.bregman import BregmanProjector, Projection
from resesop.solver.problem import InverseProblem, Point
from resesop.solver.protocols import Penalty
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, combine, compute_on_root, dots, norm
from resesop.solver.span import Span
from resesop.solver.stop_reasons import require_direction


@dataclass(frozen=True)
class Step:
    """A move s from one point to another."""

    target: Point
    multipliers: Floats
    products: Floats  # ⟨uⱼ, s⟩
    length: float

    def shortened(self, origin: Point, share: float) -> "Step":
        target = origin.towards(self.target, share)
        return Step(target, share * self.multipliers, share * self.products, share * self.length)


class Directions:
    """The pairs (wⱼ, uⱼ), oldest first: `weights` holds the wⱼ and `normals` the uⱼ."""

    def __init__(self, problem: InverseProblem) -> None:
        self.penalty = problem.penalty
        self.weights = Span(problem.model.observations)
        self.normals = Span(problem.model.parameters)
        self._projector: BregmanProjector | None = None

    def __len__(self) -> int:
        return len(self.normals)

    def extend(self, pairs: Sequence[tuple[PETSc.Vec, PETSc.Vec]]) -> int:
        """Add the pairs whose w is not zero, and return their number. Halt if every u is zero."""
        before = len(self)
        for w, u in pairs:
            self.weights.append(w)
            self.normals.append(u)
        require_direction(self.normals.gram.diagonal()[before:].sum())
        self.keep(np.flatnonzero(self.weights.lengths).tolist())
        return len(self) - before

    def keep(self, indices: Sequence[int]) -> None:
        self.weights.keep(indices)
        self.normals.keep(indices)

    def step(self, origin: Point, projection: Projection) -> Step:
        """Project `origin`, in the Bregman distance of the penalty if there is one."""
        if self.penalty:
            return self._bregman_step(self.penalty, origin, projection)
        gram = self.normals.gram
        t = compute_on_root(origin.x, lambda: projection(gram, np.zeros(len(self))))
        target = Point(combine(origin.x, -t, self.normals.vectors))
        return Step(target, t, -gram @ t, float(np.sqrt(abs(t @ gram @ t))))

    def step_to(self, origin: Point, target: Point) -> Step:
        """Return the step to a target that is not one projection, and so has no multipliers."""
        move = target.x - origin.x
        *products, squared = dots(self.normals.space.dual(move), [*self.normals.vectors, move])
        return Step(target, np.zeros(0), np.array(products), float(np.sqrt(abs(squared))))

    def mismatch(self, step: Step, change: PETSc.Vec) -> tuple[Floats, Floats]:
        """Return each pair's ⟨u, s⟩ − ⟨w, ΔR⟩, where the step s changed R by ΔR, and its size.

        That size is relative to ‖w‖‖ΔR‖. For a pair from the step's origin it is a lower bound on
        the cone constant.
        """
        *products, squared = dots(self.weights.space.dual(change), [*self.weights.vectors, change])
        errors = step.products - np.array(products)
        return errors, np.abs(errors) / (self.weights.lengths * (np.sqrt(abs(squared)) or np.inf))

    def save(self, snapshot: Snapshot) -> None:
        snapshot.observations["weights"] = list(self.weights.vectors)
        snapshot.parameters["normals"] = list(self.normals.vectors)
        snapshot.numbers["weight_gram"] = self.weights.gram.tolist()
        snapshot.numbers["normal_gram"] = self.normals.gram.tolist()

    def restore(self, snapshot: Snapshot) -> None:
        self.weights.restore(snapshot.observations["weights"], snapshot.numbers["weight_gram"])
        self.normals.restore(snapshot.parameters["normals"], snapshot.numbers["normal_gram"])

    def _bregman_step(self, penalty: Penalty, origin: Point, projection: Projection) -> Step:
        if self._projector is None or self._projector.origin is not origin:
            self._projector = BregmanProjector(penalty, self.normals, origin)
        target, t, products = self._projector.project(projection)
        return Step(target, t, products, norm(self.normals.space, target.x - origin.x))
