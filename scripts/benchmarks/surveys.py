"""Field surveys, inverted by whole commands of resesop and of pyGIMLi."""

import os
import resource
import subprocess
import sys
import tempfile
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

import resesop
from benchmarks.commands import ROOT

# The file, and the relative error and the volts that replace its own errors.
SURVEYS: dict[str, tuple[str, tuple[float, ...]]] = {
    "bedrock": ("bedrock.dat", ()),
    "Mulda": ("MuldaA-2008-05-09.data", ()),
    "lake": ("lake.ohm", (0.02, 100e-6)),
}
REPEATS = 2
# Sections are compared down to this share of the line's length.
DEPTH = 0.15
# pyGIMLi's coarsest mesh, with no node between electrodes. It is the fastest setting found.
COARSEST = '{"paraDX": 1, "quality": 30}'

# It draws nothing, and ends as soon as χ² is below 1.
PYGIMLI = """
import json, sys
import numpy as np
from pygimli.physics import ert

data = ert.load(sys.argv[1])
if not data.haveData("k"):
    data["k"] = ert.createGeometricFactors(data, skipCache=True)
if not data.haveData("rhoa"):
    data["rhoa"] = data["k"] * data["u"] / data["i"]
if sys.argv[3:]:
    data["err"] = float(sys.argv[3]) + float(sys.argv[4]) / np.abs(data["u"])
manager = ert.ERTManager(data)
values = manager.invert(stopAtChi1=True, **json.loads(sys.argv[2]))
centres = np.array(manager.paraDomain.cellCenters())[:, :2]
np.savez("pygimli.npz", centres=centres, values=np.array(values), chi2=manager.inv.chi2())
"""


def missing_files(folder: Path) -> list[str]:
    return [file for file, _ in SURVEYS.values() if not (folder / file).is_file()]


def beside_pygimli(name: str, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Run both programs in turn, and return the facts of the fastest run of each."""
    file, errors = SURVEYS[name]
    rounds = [_run_both(folder / file, errors) for _ in range(REPEATS)]
    ours, theirs = (min(each, key=itemgetter("cpu")) for each in zip(*rounds, strict=True))
    return ours, theirs | {"coarse cpu": min(each["coarse cpu"] for _, each in rounds)}


def _run_both(file: Path, errors: tuple[float, ...]) -> tuple[dict[str, Any], dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        keys = zip(("data.relative_sigma", "data.sigma"), errors, strict=False)
        lines = ['model.type = "ert"', *(f"{key} = {value}" for key, value in keys)]
        Path(folder, "case.toml").write_text("\n".join(lines))
        own = "-m", "resesop", "run", "case.toml", "--data", file, "--out", "out"
        ours = {"cpu": _cpu_seconds(folder, own)}
        peer = {"PYTHONPATH": str(ROOT / ".venv/pygimli"), "BERT_NUM_THREADS": "1"}
        theirs = {
            key: _cpu_seconds(folder, ("-c", PYGIMLI, file, settings, *errors), **peer)
            for key, settings in (("coarse cpu", COARSEST), ("cpu", "{}"))
        }
        result, section = (
            resesop.load(Path(folder, "out")),
            dict(np.load(Path(folder, "pygimli.npz"))),
        )
    electrodes, (field,) = np.array(result.summary["survey"]["electrodes"]), result.fields.values()

    def compared(points: np.ndarray) -> np.ndarray:
        (x, y), (first, last) = points.T, electrodes[[0, -1], 0]
        depths = np.interp(x, *electrodes.T) - y
        return np.asarray((first <= x) & (x <= last) & (depths <= DEPTH * (last - first)))

    cells = compared(section["centres"])
    sampled, values = result.sample(section["centres"][cells]), section["values"][cells]
    facts = {
        "size": f"{len(electrodes)}, {result.summary['readings']:,}",
        "chi2": result.summary["chi2"],
        "correlation": np.corrcoef(np.log(sampled), np.log(values))[0, 1],
        "median": np.median(sampled),
        "greatest": field.values[compared(result.mesh.points)].max(),
    }
    reference = {"chi2": section["chi2"], "median": np.median(values), "greatest": values.max()}
    return ours | facts, theirs | reference


def _cpu_seconds(folder: str, arguments: tuple[object, ...], **variables: str) -> float:
    """Run Python, and return the user and system time of it and of all that it starts."""
    environment = os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
