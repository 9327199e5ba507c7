"""As a script, print the derivative tests of several tanks as JSON."""

import json
import sys

from mpi4py import MPI

import numpy as np

from resesop.solver.spaces import norm
from resesop.solver.verification import adjoint_test, taylor_test
from support.tanks import BLOB, build


def measure(**changes):
    job = build(**changes)
    model = job.model
    (unknown,) = model.parameters.unknowns
    x, y = unknown.dofs.points[unknown.support, :2].T
    h = model.parameters.join([0.1 * np.sin(3 * x + 1) * np.cos(2 * y)])
    point = job.problem.start + 4 * h
    w = model.linearize(point).value - job.problem.data
    return {
        "mismatch": adjoint_test(model, point, h, w),
        "rate": taylor_test(model, point, h),
        "residual": norm(model.observations, w),
    }


def measure_all(data):
    synthetic = {"truth": BLOB, "refine": 0}
    return {
        "inclusions": measure(synthetic=synthetic, unknown__transform="inclusions"),
        "quadratic cells": measure(
            synthetic=synthetic | {"reference": True},
            mesh={"shape": "cube", "cells": 3},
            model__degree=2,
            electrodes={"groups": ["left", "right"], "contact_impedance": [0.1, 0.3]},
            unknown={"initial": 1, "space": "cell"},
        ),
        "calibrated": measure(
            data=data, calibration={"background": True, "contacts": True, "instrument": True}
        ),
    }


if __name__ == "__main__":
    facts = measure_all({"file": sys.argv[1], "reference": sys.argv[2]})
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(facts))
