"""A method, driven until its referee ends it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from resesop.errors import InputError
from resesop.solver.methods import METHODS
from resesop.solver.methods.base import Record
from resesop.solver.problem import InverseProblem, Iterate, NonFiniteError, Point
from resesop.solver.protocols import Model
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import norm
from resesop.solver.stop_reasons import EXPLANATIONS, HaltError, Stop
from resesop.solver.stopping import Referee, Row, Rule
from resesop.validation import validate

# Iterations in which a method may be expected to resolve detail, and those of the methods that
# remember few directions or none.
PATIENCE, SLOW_PATIENCE, SLOW = 30, 300, ("landweber", "resesop")
EXACT_FIT = 1e-5


@dataclass(frozen=True)
class Solution:
    """The best iterate, and how it was reached."""

    x: PETSc.Vec
    residual: PETSc.Vec
    iteration: int
    stop_reason: Stop
    message: str
    history: list[Row]

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged


class Iteration:
    """Iterating over it yields each new row of the history. All of it is collective."""

    def __init__(
        self,
        problem: InverseProblem,
        settings: Settings,
        monitor: Callable[[PETSc.Vec], Row | None] | None = None,
    ) -> None:
        rule = _rule(problem, settings)
        # A rule without δ is chosen where δ is in doubt, so the steps must not rely on it either.
        delta = problem.noise_floor or problem.delta
        problem = replace(problem, delta=None if rule in ("held-out", "l-curve") else delta)
        self.problem = problem
        self.settings = settings
        self.monitor = monitor
        self.method = METHODS[settings.method](problem, settings)
        if problem.penalty and not self.method.takes_penalty:
            raise InputError(
                f"solver.method = '{settings.method}' takes no bounds and no Lp or TV norm. "
                "Use 'accelerated' or 'resesop'."
            )
        tau_delta = settings.discrepancy_factor * (problem.delta or 0.0)
        self.referee = Referee(
            rule,
            tau_delta if rule == "discrepancy" else settings.tolerance,
            SLOW_PATIENCE if settings.method in SLOW else PATIENCE,
        )
        self.history: list[Row] = []
        self._now: Iterate
        self._kept: dict[int, tuple[PETSc.Vec, PETSc.Vec]] = {}  # x and R, by iteration
        self.reason = Stop.INTERRUPTED
        self._detail = ""

    def __iter__(self) -> Iterator[Row]:
        if not self.history:
            slope = self.problem.model.parameters.zeros() if self.problem.penalty else None
            yield self._record(self._evaluate_start(Point(self.problem.start, slope)), Record())
        while not (reason := self._verdict() or self._advance()):
            yield self.history[-1]
        self.reason = reason

    def solution(self) -> Solution:
        best, reason = self.referee.best(self.reason), self.reason
        if reason is Stop.DISCREPANCY and self.problem.noise_floor:
            reason = Stop.NOISE_FLOOR
        message = self._detail + EXPLANATIONS[reason]
        first, kept = self.history[0]["residual"], self.history[best]["residual"]
        if reason.converged and len(self.history) == 1:
            message = "The start already fits the data to within the noise, so it is unchanged."
        elif reason is Stop.L_CURVE and kept < EXACT_FIT * first:
            message = "The field fits the readings exactly, with any noise. Give data.sigma."
        return Solution(*self._kept[best], best, reason, message, self.history)

    def snapshot(self) -> Snapshot:
        point = self._now.point
        snapshot = Snapshot(
            {
                "point": [point.x] if point.slope is None else [point.x, point.slope],
                "kept": [x for x, _ in self._kept.values()],
            },
            {"kept": [residual for _, residual in self._kept.values()]},
            {"history": self.history, "kept": list(self._kept)},
        )
        self.method.save(snapshot)
        return snapshot

    def restore(self, snapshot: Snapshot) -> float:
        """Take up a snapshot, and return the norm that its residual has now."""
        self.method.restore(snapshot)
        self.history = list(snapshot.numbers["history"])
        for row in self.history:
            self.referee.see(row)
        kept = zip(snapshot.parameters["kept"], snapshot.observations["kept"], strict=True)
        self._kept = dict(zip(snapshot.numbers["kept"], kept, strict=True))
        self._now = self._evaluate_start(Point(*snapshot.parameters["point"]))
        return self._now.residual_norm

    def _evaluate_start(self, point: Point) -> Iterate:
        try:
            return self.problem.evaluate(point)
        except ArithmeticError as error:
            raise InputError(
                f"The model cannot be solved at the start: {error}. Change unknown.initial, or "
                "check the known coefficients and the boundary conditions."
            ) from error

    def _verdict(self) -> Stop | None:
        exhausted = len(self.history) > self.settings.max_iterations
        return self.referee.verdict() or (Stop.MAX_ITERATIONS if exhausted else None)

    def _advance(self) -> Stop | None:
        try:
            following, record = self.method.advance(self._now)
        except HaltError as halt:
            return self.referee.standstill() if halt.reason is Stop.STAGNATED else halt.reason
        except ArithmeticError as error:
            self._detail = f"In iteration {len(self.history)}, {error}. "
            return Stop.NON_FINITE if isinstance(error, NonFiniteError) else Stop.SOLVE_FAILED
        self._record(following, record)
        return None

    def _record(self, iterate: Iterate, record: Record) -> Row:
        problem, x = self.problem, iterate.point.x
        row: Row = {"iteration": len(self.history), "residual": iterate.residual_norm}
        if problem.held_out:
            row["held_out_residual"] = norm(problem.held_out, iterate.residual)
        if self.monitor:
            row |= self.monitor(x) or {}
        row["distance"] = norm(problem.model.parameters, x - problem.start)
        self.history.append(row | asdict(record))
        self.referee.see(self.history[-1])
        self._now = iterate
        self._kept[row["iteration"]] = (x, iterate.residual)
        self._kept = {n: self._kept[n] for n in sorted(self.referee.favourites())}
        # In parallel, PETSc frees a dropped vector only when all ranks ask together.
        PETSc.garbage_cleanup(x.comm)
        return self.history[-1]


def solve(
    model: Model,
    data: PETSc.Vec,
    start: PETSc.Vec,
    delta: float | None,
    *,
    monitor: Callable[[PETSc.Vec], Row | None] | None = None,
    **settings: Any,
) -> Solution:
    """Solve F(x) = y from `data` within `delta` of y. Collective.

    `delta` is 0 for exact data and None if unknown. `settings` are the keys of [solver] in a case
    file. `monitor` sees each iterate, and may return more columns for its row of the history.
    """
    if delta is not None and not 0 <= delta < math.inf:
        raise InputError(f"delta = {delta} is no noise level. Give a norm, or None if unknown.")
    checked = validate(Settings, settings, Path(), "The solver's settings")
    iteration = Iteration(InverseProblem(model, data, start, delta), checked, monitor)
    for _ in iteration:
        pass
    return iteration.solution()


def _rule(problem: InverseProblem, settings: Settings) -> Rule:
    if problem.held_out:
        return "held-out"
    if settings.stop == "held-out":
        raise InputError("Held-out readings need a case. With an operator alone, use 'l-curve'.")
    if settings.stop == "discrepancy" and problem.delta is None:
        raise InputError(
            "The discrepancy principle needs the noise level. Give data.sigma or data.delta, or "
            "leave solver.stop out."
        )
    if settings.stop == "l-curve" or problem.delta is None:
        return "l-curve"
    return "discrepancy" if problem.delta > 0 else "tolerance"
