"""Run a method until its stopping rule ends the iteration."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from resesop.errors import InputError, alternatives
from resesop.solver.advice import advice
from resesop.solver.levels import Hierarchy
from resesop.solver.methods import METHODS
from resesop.solver.methods.base import Record
from resesop.solver.methods.multilevel import Multilevel
from resesop.solver.problem import (
    InverseProblem,
    Iterate,
    NonFiniteError,
    Point,
    explain_failure_at_start,
)
from resesop.solver.protocols import Model
from resesop.solver.settings import Settings
from resesop.solver.snapshot import Snapshot
from resesop.solver.spaces import norm
from resesop.solver.stop_reasons import HaltError, Stop
from resesop.solver.stopping import Row, choose_rule
from resesop.validation import validate


@dataclass(frozen=True)
class Solution:
    """The best iterate, and how it was reached.

    Attributes:
        x: The iterate that the stopping rule chose, which need not be the last.
        residual: F(x) minus the data.
        iteration: The number of that iterate. The start is 0.
        stop_reason: Why the iteration ended. It compares equal to a text such as "discrepancy".
        message: The same in words, with advice if the rule was not met.
        history: A dictionary for each iterate, with at least `iteration` and `residual`.
    """

    x: PETSc.Vec
    residual: PETSc.Vec
    iteration: int
    stop_reason: Stop
    message: str
    history: list[Row]

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.stop_reason.converged


class Iteration:
    """Iterating over it yields each new row of the history. Methods are collective.

    Steps are taken on the coarse levels of `hierarchy`, where `takes_levels` allows that.
    """

    def __init__(
        self,
        problem: InverseProblem,
        settings: Settings,
        monitor: Callable[[PETSc.Vec], Row | None] | None = None,
        hierarchy: Hierarchy | None = None,
    ) -> None:
        self.rule = choose_rule(problem, settings)
        self._given = problem
        self.problem = replace(problem, delta=self.rule.delta)
        self.settings = settings
        self.monitor = monitor
        self.method = settings.method_class(self.problem, settings)
        if problem.penalty and not self.method.takes_penalty:
            methods = METHODS.items()
            capable = [repr(n) for n, each in methods if each.takes_penalty and each.regularizes]
            raise InputError(
                f"solver.method = '{settings.method}' takes no bounds and no Lp or TV norm. "
                f"Use {alternatives(capable)}."
            )
        self.has_levels = bool(hierarchy) and takes_levels(problem, settings)
        if hierarchy and self.has_levels:
            self.method = Multilevel(self.method, hierarchy)
        self.reason = Stop.INTERRUPTED
        self._current: Iterate
        self._kept: dict[int, tuple[PETSc.Vec, PETSc.Vec]] = {}  # x and R, by iteration
        self._failure = ""

    @property
    def history(self) -> list[Row]:
        return self.rule.trend.rows

    def __iter__(self) -> Iterator[Row]:
        if not self.history:
            subgradient = self.problem.model.parameters.zeros() if self.problem.penalty else None
            yield self._record(
                self._evaluate_start(Point(self.problem.start, subgradient)), Record()
            )
        while not (reason := self._reason_to_stop() or self._advance()):
            yield self.history[-1]
        self.reason = reason

    def run(self) -> Solution:
        """Iterate to the end, and return the solution."""
        for _ in self:
            pass
        return self.solution()

    def solution(self) -> Solution:
        best, reason = self.rule.best(self.reason), self.reason
        sentences = [self.rule.explain(reason), *advice(reason, self._given, self.settings)]
        message = self._failure + " ".join(sentences)
        return Solution(*self._kept[best], best, reason, message, self.history)

    def snapshot(self) -> Snapshot:
        point = self._current.point
        snapshot = Snapshot(
            {
                "point": [point.x] if point.subgradient is None else [point.x, point.subgradient],
                "kept": [x for x, _ in self._kept.values()],
            },
            {"kept": [residual for _, residual in self._kept.values()]},
            {"history": self.history, "kept": list(self._kept)},
        )
        self.method.save(snapshot)
        return snapshot

    def restore(self, snapshot: Snapshot) -> float:
        """Resume from a snapshot, and return the recomputed norm of its residual."""
        self.method.restore(snapshot)
        for row in snapshot.numbers["history"]:
            self.rule.add(row)
        kept = zip(snapshot.parameters["kept"], snapshot.observations["kept"], strict=True)
        self._kept = dict(zip(snapshot.numbers["kept"], kept, strict=True))
        self._current = self._evaluate_start(Point(*snapshot.parameters["point"]))
        return self._current.residual_norm

    def _evaluate_start(self, point: Point) -> Iterate:
        with explain_failure_at_start():
            return self.problem.evaluate(point)

    def _reason_to_stop(self) -> Stop | None:
        exhausted = len(self.history) > self.settings.max_iterations
        return self.rule.check() or (Stop.MAX_ITERATIONS if exhausted else None)

    def _advance(self) -> Stop | None:
        try:
            following, record = self.method.advance(self._current)
        except HaltError as halt:
            stagnated = halt.reason is Stop.STAGNATED
            return self.rule.reason_without_progress() if stagnated else halt.reason
        except ArithmeticError as error:
            self._failure = f"In iteration {len(self.history)}, {error}. "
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
        row["distance"] = self.method.distance(x)
        self.rule.add(row | asdict(record))
        self._current = iterate
        self._kept[row["iteration"]] = (x, iterate.residual)
        self._kept = {n: self._kept[n] for n in sorted(self.rule.candidates())}
        # In parallel, PETSc frees unreferenced vectors only in this collective call.
        PETSc.garbage_cleanup(x.comm)
        return self.history[-1]


def takes_levels(problem: InverseProblem, settings: Settings) -> bool:
    """Return whether the iteration may use coarse levels, which need a known target residual."""
    allowed = settings.levels and "levels" in settings.method_class.keys
    return allowed and bool(choose_rule(problem, settings).goal)


def solve(
    model: Model,
    data: PETSc.Vec,
    start: PETSc.Vec,
    delta: float | None,
    *,
    monitor: Callable[[PETSc.Vec], Row | None] | None = None,
    **settings: Any,
) -> Solution:
    """Solve F(x) = y from noisy data. Collective.

    Args:
        model: The operator F, with its two spaces.
        data: The noisy y, a vector of `model.observations`.
        start: The first iterate, a vector of `model.parameters`.
        delta: The norm of the noise: 0 for exact data, and None if it is unknown.
        monitor: Is called with each iterate, and may return more columns for the history.
        **settings: The keys of [solver] in a case file, such as `method` and `max_iterations`.

    Returns:
        The best iterate, whether or not the stopping rule was met.

    Raises:
        InputError: A setting is not valid, or F cannot be evaluated at the start.
    """
    if delta is not None and not 0 <= delta < math.inf:
        raise InputError(f"delta = {delta} is no noise level. Give a norm, or None if unknown.")
    checked = validate(Settings, settings, Path(), "The solver's settings")
    return Iteration(InverseProblem(model, data, start, delta), checked, monitor).run()
