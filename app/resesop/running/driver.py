"""Run an iteration: report its progress, write its checkpoints, and stop on a signal."""

import logging
import math
import time
from collections.abc import Callable
from itertools import chain, islice
from typing import Any

from mpi4py import MPI

from pde_models.linear.solver import Costs
from resesop.errors import InputError, option
from resesop.running.checkpoint import Checkpoint
from resesop.running.job import Job
from resesop.running.runtime import Signals
from resesop.running.same_problem import allowed_change
from resesop.solver.iteration import Solution
from resesop.solver.snapshot import Snapshot
from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping import Row

logger = logging.getLogger(__name__)

# The seconds between checkpoints, unless the case sets them.
INTERVAL = 10.0
# That interval grows so that checkpoints take at most this share of a run.
LARGEST_SHARE = 0.02
# Readings resist a fit if two steps leave more than this share of the residual,
STALLED = 0.8
# or if this many steps do not reach the goal.
MOST_READY_STEPS = 12

# What a rank may ask for, as bits.
_STOP = 1
_SAVE = 2


class Driver:
    """Runs a job's iteration. `fingerprints` go into its checkpoints. Methods are collective."""

    def __init__(
        self, job: Job, checkpoint: Checkpoint | None, fingerprints: dict[str, Any]
    ) -> None:
        self.job = job
        self.iteration = job.iteration()
        self.allowance = 0.0  # the model's error that the iteration leaves unfitted
        self.seconds = 0.0  # of iterating, in this run and those that it resumes
        self.earlier_seconds = 0.0
        self._checkpoint = checkpoint
        self._fingerprints = fingerprints
        self._unreported: list[Row] = []
        self._is_stopped = False  # by a signal

    @property
    def is_at_allowance(self) -> bool:
        """Whether the iteration has reached a target that the allowance has raised."""
        return (
            self.allowance > 0
            and self.iteration.history[-1]["residual"] <= self.iteration.rule.target
        )

    def start(self) -> Solution:
        """Evaluate the start of a new iteration, and return it."""
        began = time.perf_counter()
        self._unreported = list(islice(self.iteration, 1))
        self.seconds += time.perf_counter() - began
        return self.iteration.solution()

    def allow_for(self, model_error: float) -> None:
        """Go on from the last iterate, with another allowance."""
        if model_error != self.allowance:
            snapshot = self.iteration.snapshot()
            self.start_anew(model_error)
            with self.job.uncounted():
                self.iteration.restore(snapshot)

    def start_anew(self, model_error: float) -> None:
        """Drop all iterates, and take another allowance. Their cost still counts."""
        with self.job.uncounted():
            self.iteration, self.allowance = self.job.iteration(model_error), model_error

    def with_job(self, job: Job, fingerprints: dict[str, Any]) -> "Driver":
        """Return a driver that starts anew with this job, and counts the cost so far."""
        following = Driver(job, self._checkpoint, fingerprints)
        following.seconds, following.earlier_seconds = self.seconds, self.earlier_seconds
        job.count_costs_from(self.job.costs)
        return following

    def resume(self) -> None:
        """Restore the iteration from the checkpoint, unless the problem has changed since."""
        assert self._checkpoint is not None
        snapshot = self._checkpoint.load(self.job.model)
        if fault := self._corrected_fault(snapshot):
            logger.warning("The checkpoint is from a release that %s. The run starts anew.", fault)
            return
        self.start_anew(snapshot.numbers.get("allowance", 0.0))
        residual = self.iteration.restore(snapshot)
        first, last = self.iteration.history[0], self.iteration.history[-1]
        # This catches what the fingerprints leave open, above all in release 1's checkpoints.
        if abs(residual - last["residual"]) > allowed_change(last["residual"], first["residual"]):
            raise InputError(
                f"The checkpoint {self._checkpoint.folder} has a residual of "
                f"{last['residual']:.4g}, but now its iterate gives {residual:.4g}: the problem "
                f"has changed. Undo the change, or start anew with {option('overwrite')}."
            )
        self.job.count_costs_from(Costs(last["pde_solves"], last["operator_setups"]))
        self.earlier_seconds = self.seconds = snapshot.numbers["seconds"]
        logger.info("Going on from iteration %d.", last["iteration"])

    def fits_readily(self, signals: Signals) -> bool:
        """Take the first steps, and return False if they show that the goal is hard to reach."""
        if not self.iteration.rule.goal:
            return True
        if not self._meets_resistance():
            self.iterate(signals, pauses=self._meets_resistance)
        reason = self.iteration.reason
        return self._is_stopped or reason.converged or reason is Stop.MAX_ITERATIONS

    def iterate(self, signals: Signals, pauses: Callable[[], bool] = lambda: False) -> None:
        """Iterate until the stopping rule, the limit or a signal ends the run, or it pauses."""
        if self._is_stopped:
            return
        chosen = self.job.case.checkpoint.seconds
        interval = INTERVAL if chosen is None else chosen
        began = saved = time.perf_counter()
        rows, self._unreported, before = self._unreported, [], self.seconds
        for row in chain(rows, self.iteration):
            self._report(row)
            now = time.perf_counter()
            self.seconds = before + now - began
            # Clocks and signals differ between ranks: what one asks for, all do.
            asked = _STOP * bool(signals.received) | _SAVE * (now - saved >= interval)
            asked = self.job.comm.allreduce(asked, MPI.BOR)
            self._is_stopped = bool(asked & _STOP)
            if self._is_stopped or pauses():
                break
            if asked & _SAVE:
                self._save()
                saved = time.perf_counter()
                if chosen is None:
                    interval = max(INTERVAL, (saved - now) / LARGEST_SHARE)
        if self.iteration.reason.can_resume:
            self._save()

    def _meets_resistance(self) -> bool:
        residuals = [row["residual"] for row in self.iteration.history]
        if len(residuals) < 3 or self.iteration.rule.check():
            return False
        return len(residuals) > MOST_READY_STEPS or residuals[-1] > STALLED * residuals[-3]

    def _corrected_fault(self, snapshot: Snapshot) -> str | None:
        """Return what made the iterates wrong, if they are from release 1 and anything did."""
        job = self.job
        if "allowance" in snapshot.numbers:
            return None
        if job.model.equation.integrates_loads:
            return "sampled sources and fluxes, which changed their totals"
        if job.model.observations.fitted:
            return "did not fit the rigid motion in the readings"
        if "held_out_residual" in snapshot.numbers["history"][0] and not job.problem.held_out:
            return "fitted the errors that neighbouring readings share"
        return None

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        snapshot = self.iteration.snapshot()
        snapshot.numbers |= {"seconds": self.seconds, "allowance": self.allowance}
        try:
            self._checkpoint.save(self.job.model, snapshot, self._fingerprints)
        except InputError as error:
            logger.warning("No checkpoint was written; any earlier one still holds. %s", error)

    def _report(self, row: Row) -> None:
        text = f"iteration {row['iteration']:4d}  residual {row['residual']:.4e}"
        if "relative_error" in row:
            text += f"  error {row['relative_error']:.4f}"
        share, first, goal = None, self.iteration.history[0]["residual"], self.iteration.rule.goal
        if goal and first > goal:
            text += f"  goal {goal:.4e}"
            share = max(0, math.log(first / max(row["residual"], goal)) / math.log(first / goal))
        logger.info(text, extra={"progress": share})
