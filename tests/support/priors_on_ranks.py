"""Run each case, and finish one that was begun on a single rank. Its argument is a folder."""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import resesop
from support.phantoms import changed, diffusion, reaction, source, two_unknowns, values

# Ranks that share cores communicate slowly, so these cases take few steps.
SHORT = {"mesh": {"cells": 10}, "synthetic": {"noise": 1e-2}}
RESUMED = changed(reaction(norm="TV", lower=1, sensitivity=0.5), **SHORT)
CASES = {
    name: changed(case, **SHORT)
    for name, case in {
        "smooth": diffusion(norm="H2", lower=1, weight="1 + x"),
        "sparse": changed(source(norm="Lp", p=1.3, space="cell"), synthetic={"sensors": 4}),
        "two": two_unknowns(),
    }.items()
}


def outcomes():
    found = {}
    for name, case in CASES.items():
        for key, field in resesop.run(case).fields.items():
            found[f"{name} {key}"] = field.values
            found[f"{name} {key} sensitivity"] = field.sensitivity
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    found = outcomes() | {"resumed": values(RESUMED, out=folder / "begun", resume=True)}
    if MPI.COMM_WORLD.rank == 0:
        np.savez(folder / "found.npz", **found)
