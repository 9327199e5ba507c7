"""The cases that are measured."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from resesop import Result
from resesop.case.loading import load_case
from resesop.running.job import Job

ROOT = Path(__file__).resolve().parents[2]
AQUIFER = ROOT.parent / "shared/cases/aquifer"


def path(name: str) -> Path:
    """Return the case of this name, or else the file that it names."""
    if name.endswith(".toml"):
        return Path(name)
    return (AQUIFER if name == "aquifer" else ROOT / "app/resesop/examples" / name) / "case.toml"


def job(name: str, changes: dict[str, Any] | None = None) -> Job:
    return Job(load_case(path(name), changes), MPI.COMM_WORLD)


def error(result: Result) -> float:
    """Return the relative error. Without a truth, the case is the aquifer."""
    if result.summary["relative_error"] is not None:
        return float(result.summary["relative_error"])
    *axes, truth = np.loadtxt(AQUIFER / "truth.csv", delimiter=",", skiprows=1).T
    found, start = result.sample(np.column_stack(axes)), result.fields["a"].initial[0]
    return float(np.linalg.norm(np.log(found / truth)) / np.linalg.norm(np.log(start / truth)))
