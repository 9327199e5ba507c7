"""The kept pairs (wⱼ, uⱼ = F'(xⱼ)*wⱼ), and steps along them in a Hilbert or a Banach space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from resesop.solver.problem import InverseProblem, Point
from resesop.solver.protocols import Penalty
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import Floats, combine, decide, dots, norm
from resesop.solver.span import Span
from resesop.solver.verdicts import require_direction

# From the Gram matrix, and the ⟨uⱼ, s⟩ that a step has with no multipliers, to the multipliers.
type Projection = Callable[[Floats, Floats], Floats]

# Reweightings for one Bregman projection. Later steps go on where these leave off.
SWEEPS = 3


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
    """Pairs, oldest first."""

    def __init__(self, problem: InverseProblem) -> None:
        self.penalty = problem.penalty
        self.weights = Span(problem.model.observations)
        self.normals = Span(problem.model.parameters)

    def __len__(self) -> int:
        return len(self.normals)

    def extend(self, pairs: Sequence[tuple[PETSc.Vec, PETSc.Vec]]) -> int:
        """Add the pairs whose u is not zero, and return their number. There must be one."""
        before = len(self)
        for w, u in pairs:
            self.weights.append(w)
            self.normals.append(u)
        squares = self.normals.gram.diagonal()
        require_direction(squares[before:].sum())
        self.keep(np.flatnonzero(squares > 0).tolist())
        return len(self) - before

    def keep(self, indices: Sequence[int]) -> None:
        self.weights.keep(indices)
        self.normals.keep(indices)

    def step(self, origin: Point, projection: Projection, guess: Point | None = None) -> Step:
        """Project `origin`. A `guess` of the outcome speeds up a Bregman projection."""
        if self.penalty:
            return self._bregman_step(self.penalty, origin, projection, guess or origin)
        gram = self.normals.gram
        t = decide(origin.x, lambda: projection(gram, np.zeros(len(self))))
        target = Point(combine(origin.x, -t, self.normals.vectors))
        return Step(target, t, -gram @ t, float(np.sqrt(abs(t @ gram @ t))))

    def cone_bounds(self, step: Step, change: PETSc.Vec) -> Floats:
        """Return each pair's |⟨u, s⟩ − ⟨w, ΔR⟩| / (‖w‖‖ΔR‖), where the step changed R by ΔR.

        For a pair from the step's origin this is a lower bound on the cone constant.
        """
        *products, squared = dots(self.weights.space.dual(change), [*self.weights.vectors, change])
        if squared <= 0:
            return np.zeros(len(self))
        return np.abs(step.products - products) / (self.weights.lengths * np.sqrt(squared))

    def save(self, snapshot: Snapshot) -> None:
        snapshot.observations["weights"] = list(self.weights.vectors)
        snapshot.parameters["normals"] = list(self.normals.vectors)
        snapshot.numbers["weight_gram"] = self.weights.gram.tolist()
        snapshot.numbers["normal_gram"] = self.normals.gram.tolist()

    def restore(self, snapshot: Snapshot) -> None:
        self.weights.restore(snapshot.observations["weights"], snapshot.numbers["weight_gram"])
        self.normals.restore(snapshot.parameters["normals"], snapshot.numbers["normal_gram"])

    def _bregman_step(
        self, penalty: Penalty, origin: Point, projection: Projection, point: Point
    ) -> Step:
        """Solve ∂Θ(x) ∋ ξ − Σ tⱼuⱼ by metric projections, in quadratics fitted to Θ in turn."""
        space = self.normals.space
        covectors = [space.dual(u) for u in self.normals.vectors]
        for _ in range(SWEEPS):
            penalty.freeze(point.x, point.slope)
            normals = penalty.riesz(covectors)
            centre = penalty.point_with(origin.slope)
            gram = np.array([dots(normal, covectors) for normal in normals])
            drift = dots(centre - origin.x, covectors)
            t = decide(origin.x, partial(projection, (gram + gram.T) / 2, drift))
            point = Point(
                penalty.clip(combine(centre, -t, normals)), combine(origin.slope, -t, covectors)
            )
        move = point.x - origin.x
        return Step(point, t, dots(move, covectors), norm(space, move))
