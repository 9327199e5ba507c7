"""Watch an iteration from outside: its progress, its checkpoints and signals to stop."""

import logging
import math
import time

from mpi4py import MPI

from resesop.errors import InputError
from resesop.running.checkpoint import Checkpoint
from resesop.running.job import Job
from resesop.running.runtime import Signals
from resesop.solver.stop_reasons import Stop
from resesop.solver.stopping import Row

logger = logging.getLogger(__name__)

# Unless the case sets an interval: seconds between checkpoints, and their largest share of a run.
INTERVAL, LARGEST_SHARE = 10.0, 0.02
_STOP, _SAVE = 1, 2


class Driver:
    """Every method is collective."""

    def __init__(
        self, job: Job, checkpoint: Checkpoint | None, fingerprint: dict[str, str]
    ) -> None:
        self.iteration = job.iteration()
        self.seconds = 0.0  # of iterating, over all the runs that led here
        self.earlier_seconds = 0.0
        self._job = job
        self._checkpoint = checkpoint
        self._fingerprint = fingerprint

    @property
    def can_go_on(self) -> bool:
        return self.iteration.reason in (Stop.INTERRUPTED, Stop.MAX_ITERATIONS)

    def resume(self) -> None:
        assert self._checkpoint is not None
        model = self._job.model
        snapshot = self._checkpoint.load(model)
        residual = self.iteration.restore(snapshot)
        first, last = self.iteration.history[0], self.iteration.history[-1]
        # This catches what no fingerprint can, such as a changed file that a model imports.
        if abs(residual - last["residual"]) > 1e-2 * last["residual"] + 1e-7 * first["residual"]:
            raise InputError(
                f"The checkpoint {self._checkpoint.folder} has a residual of "
                f"{last['residual']:.4g}, but now its iterate gives {residual:.4g}: the problem "
                "has changed. Undo the change, or start anew with --overwrite."
            )
        model.costs.solves, model.costs.setups = last["pde_solves"], last["operator_setups"]
        self.earlier_seconds = self.seconds = snapshot.numbers["seconds"]
        logger.info("Going on from iteration %d.", last["iteration"])

    def iterate(self, signals: Signals) -> None:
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
        if self.can_go_on:
            self._save()

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        snapshot = self.iteration.snapshot()
        snapshot.numbers["seconds"] = self.seconds
        try:
            self._checkpoint.save(self._job.model, snapshot, self._fingerprint)
        except InputError as error:
            logger.warning("No checkpoint was written; any earlier one still holds. %s", error)

    def _report(self, row: Row) -> None:
        text = f"iteration {row['iteration']:4d}  residual {row['residual']:.4e}"
        if "relative_error" in row:
            text += f"  error {row['relative_error']:.4f}"
        share, referee = None, self.iteration.referee
        first, goal = self.iteration.history[0]["residual"], referee.goal
        if referee.rule == "discrepancy" and first > goal:
            text += f"  goal {goal:.4e}"
            share = max(0, math.log(first / max(row["residual"], goal)) / math.log(first / goal))
        logger.info(text, extra={"progress": share})
