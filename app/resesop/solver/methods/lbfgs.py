"""Limited-memory BFGS on ½‖F(x) − yᵟ‖², in the inner product of X."""

from petsc4py import PETSc

from resesop.solver.methods.base import Method, Record
from resesop.solver.methods.settings import MethodSettings
from resesop.solver.problem import InverseProblem, Iterate
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import inner, norm
from resesop.solver.stop_reasons import require_direction

# The number of pairs that are kept, unless solver.directions is set.
MEMORY = 50


class Lbfgs(Method):
    keys = ("directions",)

    def __init__(self, problem: InverseProblem, settings: MethodSettings) -> None:
        super().__init__(problem, settings)
        self.memory = settings.directions or MEMORY
        self.moves: list[PETSc.Vec] = []
        self.gradient_changes: list[PETSc.Vec] = []  # one for each move
        self.curvatures: list[float] = []
        self.pending: list[PETSc.Vec] = []  # the last move, and the gradient before it

    def advance(self, now: Iterate) -> tuple[Iterate, Record]:
        gradient = now.linearization.adjoint(now.residual)
        squared = inner(self.parameters, gradient, gradient)
        require_direction(squared)
        if self.pending:
            self._add_pair(self.pending[0], gradient - self.pending[1])
        # The first step has no curvature. Its length ‖R‖²/‖gradient‖ needs no scale from the user.
        move = (
            -self._inverse_hessian(gradient)
            if self.moves
            else -(now.residual_norm**2) / squared * gradient
        )
        following, share = self.line_search(now, move, inner(self.parameters, gradient, move))
        self.pending = [share * move, gradient]
        step = share * norm(self.parameters, move)
        return following, Record(step=step, directions=len(self.moves))

    def save(self, snapshot: Snapshot) -> None:
        snapshot.parameters |= {
            "moves": self.moves,
            "turns": self.gradient_changes,
            "pending": self.pending,
        }
        snapshot.numbers["curvatures"] = self.curvatures

    def restore(self, snapshot: Snapshot) -> None:
        self.moves, self.gradient_changes, self.pending = (
            snapshot.parameters[name] for name in ("moves", "turns", "pending")
        )
        self.curvatures = snapshot.numbers["curvatures"]

    def _add_pair(self, move: PETSc.Vec, change: PETSc.Vec) -> None:
        curvature = inner(self.parameters, move, change)
        if curvature > 0:
            self.moves = [*self.moves, move][-self.memory :]
            self.gradient_changes = [*self.gradient_changes, change][-self.memory :]
            self.curvatures = [*self.curvatures, curvature][-self.memory :]

    def _inverse_hessian(self, gradient: PETSc.Vec) -> PETSc.Vec:
        """Apply the inverse Hessian, by the two-loop recursion."""
        pairs = list(zip(self.moves, self.gradient_changes, self.curvatures, strict=True))
        result, alphas = gradient.copy(), []
        for move, change, curvature in reversed(pairs):
            alphas.append(inner(self.parameters, move, result) / curvature)
            result.axpy(-alphas[-1], change)
        # The longer of Barzilai and Borwein's steps saves a fifth of the solves over the usual one.
        result.scale(inner(self.parameters, self.moves[-1], self.moves[-1]) / self.curvatures[-1])
        for move, change, curvature in pairs:
            result.axpy(alphas.pop() - inner(self.parameters, change, result) / curvature, move)
        return result
