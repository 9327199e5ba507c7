"""Run an iteration: report its progress, write its checkpoints, and stop on a signal."""

import logging
import math
import time
from typing import Any

from mpi4py import MPI

from pde_models.linear.solver import Costs
from resesop.errors import InputError
from resesop.running.checkpoint import Checkpoint
from resesop.running.job import Job
from resesop.running.runtime import Signals
from resesop.running.same_problem import allowed_change
from resesop.solver.stopping import Row

logger = logging.getLogger(__name__)

# The seconds between checkpoints, unless the case sets them.
INTERVAL = 10.0
# That interval grows so that checkpoints take at most this share of a run.
LARGEST_SHARE = 0.02

# What a rank may ask for, as bits.
_STOP = 1
_SAVE = 2


class Driver:
    """Runs a job's iteration. `fingerprints` go into its checkpoints. Methods are collective."""

    def __init__(
        self, job: Job, checkpoint: Checkpoint | None, fingerprints: dict[str, Any]
    ) -> None:
        self.iteration = job.iteration()
        self.seconds = 0.0  # of iterating, in this run and those that it resumes
        self.earlier_seconds = 0.0
        self._job = job
        self._checkpoint = checkpoint
        self._fingerprints = fingerprints

    def resume(self) -> None:
        """Restore the iteration from the checkpoint, unless the problem has changed since."""
        assert self._checkpoint is not None
        snapshot = self._checkpoint.load(self._job.model)
        residual = self.iteration.restore(snapshot)
        first, last = self.iteration.history[0], self.iteration.history[-1]
        # This catches what the fingerprints leave open, above all in release 1's checkpoints.
        if abs(residual - last["residual"]) > allowed_change(last["residual"], first["residual"]):
            raise InputError(
                f"The checkpoint {self._checkpoint.folder} has a residual of "
                f"{last['residual']:.4g}, but now its iterate gives {residual:.4g}: the problem "
                "has changed. Undo the change, or start anew with --overwrite."
            )
        self._job.count_costs_from(Costs(last["pde_solves"], last["operator_setups"]))
        self.earlier_seconds = self.seconds = snapshot.numbers["seconds"]
        logger.info("Going on from iteration %d.", last["iteration"])

    def iterate(self, signals: Signals) -> None:
        """Iterate until the stopping rule, the limit or a signal ends the run."""
        chosen = self._job.case.checkpoint.seconds
        interval = INTERVAL if chosen is None else chosen
        began = saved = time.perf_counter()
        for row in self.iteration:
            self._report(row)
            now = time.perf_counter()
            self.seconds = self.earlier_seconds + now - began
            # Clocks and signals differ between ranks: what one asks for, all do.
            asked = _STOP * bool(signals.received) | _SAVE * (now - saved >= interval)
            asked = self._job.comm.allreduce(asked, MPI.BOR)
            if asked & _STOP:
                break
            if asked & _SAVE:
                self._save()
                saved = time.perf_counter()
                if chosen is None:
                    interval = max(INTERVAL, (saved - now) / LARGEST_SHARE)
        if self.iteration.reason.can_resume:
            self._save()

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        snapshot = self.iteration.snapshot()
        snapshot.numbers["seconds"] = self.seconds
        try:
            self._checkpoint.save(self._job.model, snapshot, self._fingerprints)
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
