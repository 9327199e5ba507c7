"""Checks that need several ranks. Run it with a folder and the names of the checks."""

import json
import logging
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from mpi4py import MPI

import resesop
from resesop.batch.groups import Batch
from resesop.batch.tasks import Task
from resesop.case.loading import load_case
from resesop.running import runtime
from resesop.running.folder import Existing
from support.runs import CASE, VARIANTS, assert_same, limited, skip_pictures

WORLD = MPI.COMM_WORLD


def resume_on_other_ranks(folder):
    for name in ("memory", "lbfgs", "Lp with bounds", "held out"):
        changes = VARIANTS[name]
        early, late = limited(3, changes), limited(6, changes)
        if WORLD.rank == 0:
            resesop.run(CASE, folder / name, changes=early, comm=MPI.COMM_SELF)
        WORLD.Barrier()
        resesop.run(CASE, folder / name, changes=limited(4, changes), resume=True)
        if WORLD.rank == 1:
            resumed = resesop.run(
                CASE, folder / name, changes=late, resume=True, comm=MPI.COMM_SELF
            )
            assert_same(resumed, resesop.run(CASE, changes=late, comm=MPI.COMM_SELF), rtol=1e-4)


def leave_no_communicator_behind(_folder):
    def count_free_communicators_after_a_case():
        changes = {"synthetic.refine": 1, "unknown.norm": "H1", "unknown.length": 0.1}
        resesop.run(CASE, changes=limited(1, changes))
        made = []
        with suppress(MPI.Exception):
            # The bound ends the loop on an MPI that has no low limit on communicators.
            while len(made) < 4096:
                made.append(MPI.COMM_SELF.Dup())
        for comm in made:
            comm.Free()
        return len(made)

    counts = [count_free_communicators_after_a_case() for _ in range(3)]
    assert counts[2] == counts[1], counts


def keep_working_beside_a_slow_case(folder):
    def load_last():
        while not (folder / "slow" / "3" / "summary.json").exists():
            time.sleep(0.02)
        return load_case(CASE)

    quick = [Task(name, partial(load_case, CASE)) for name in "123"]
    batch = Batch([Task("0", load_last), *quick], folder / "slow" / "table", Existing.REFUSE)
    assert batch.run(WORLD, lambda outcomes: [each.status for each in outcomes]) == [0] * 4


def go_on_after_failures_in_a_group(folder):
    def load_on_one_rank():
        return load_case(CASE) if WORLD.rank == 0 else 1 / 0

    tasks = [
        Task("crash", load_on_one_rank),
        Task("bad", partial(load_case, CASE, {"experiment.dirichlet": {"nowhere": 1}})),
        Task("midway", lambda: failing_on(range(WORLD.size))),
        Task("good", partial(load_case, CASE)),
    ]
    outcomes = Batch(tasks, folder / "mixed" / "table", Existing.REFUSE, 2).run(WORLD, list)
    assert [each.status for each in outcomes] == [1, 2, 1, 0]
    assert outcomes[-1].metrics["ranks"] == 2


def failing_on(ranks):
    """Return the case, after arranging for a fault in its second iteration."""
    driver = logging.getLogger("resesop.running.driver")

    def fail_once(record):
        if record.getMessage().startswith("iteration    1"):
            driver.removeFilter(fail_once)
            raise MemoryError("arranged")

    driver.setLevel(logging.INFO)
    if WORLD.rank in ranks:
        driver.addFilter(fail_once)
    return load_case(CASE)


def lose_a_group(folder):
    """Of three ranks, 0 and 1 form a group and rank 2 another. Rank 1 fails alone."""

    def load():
        while WORLD.rank == 2 and not any(folder.glob("*/.lock")):
            time.sleep(0.02)
        return failing_on([1])

    def finalize(outcomes):
        batch.table.write_text(json.dumps(sorted(each.reason for each in outcomes)))

    class TwoGroups(Batch):
        def _group_count(self, ranks):
            return 2

    runtime.FAILURE_TIMEOUT = 0.3
    batch = TwoGroups([Task(name, load) for name in "abc"], folder / "table", Existing.REFUSE)
    batch.run(WORLD, finalize)


if __name__ == "__main__":
    skip_pictures()
    for check in sys.argv[2:]:
        globals()[check](Path(sys.argv[1]))
