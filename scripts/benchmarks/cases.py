"""The cases that are measured."""

from typing import Any

from mpi4py import MPI

import numpy as np

from benchmarks.commands import example
from resesop import Result
from resesop.case.loading import load_case
from resesop.running.job import Job


def job(name: str, changes: dict[str, Any] | None = None) -> Job:
    return Job(load_case(example(name), changes), MPI.COMM_WORLD)


def error(result: Result) -> float:
    """Return the relative error. Without a truth, the case is the aquifer."""
    if result.summary["relative_error"] is not None:
        return float(result.summary["relative_error"])
    *axes, truth = np.loadtxt(
        example("aquifer").with_name("truth.csv"), delimiter=",", skiprows=1
    ).T
    found, start = result.sample(np.column_stack(axes)), result.fields["a"].initial[0]
    return float(np.linalg.norm(np.log(found / truth)) / np.linalg.norm(np.log(start / truth)))
