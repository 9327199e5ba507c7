"""As a script, print the derivative tests of several surveys as JSON."""

import json

from mpi4py import MPI

from resesop.running.inspection import verify
from resesop.solver.spaces import norm
from support.surveys import SIMULATED, build

BOX = {"shape": "square", "cells": [24, 8], "size": [48, 16], "origin": [-12, -16]}
VARIANTS = {
    "default": {"synthetic.array": ["wenner", "pole-dipole"]},
    "cells without a transform": {"unknown": {"space": "cell", "transform": "none"}},
    "cubic quadrilaterals, in a small mesh": {
        "mesh": BOX | {"simplices": False},
        "model.degree": 3,
        "electrodes.spacing": 1.9,
    },
}


def measure(changes):
    job = build(SIMULATED, changes)
    (test,) = verify(job)
    residual = job.model.linearize(job.problem.start).value - job.problem.data
    size = norm(job.model.observations, residual)
    return {"mismatch": test.mismatch, "rate": test.rate, "residual": size}


def measure_all():
    return {name: measure(changes) for name, changes in VARIANTS.items()}


if __name__ == "__main__":
    facts = measure_all()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(facts))
