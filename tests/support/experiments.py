"""Short ways to state a case with readings, and to read off what it found or predicts."""

import numpy as np

import resesop
from support.rods import CONSTANT
from support.tables import write


def run(folder, readings, data=None, **sections):
    """Run a diffusion problem on a square, with these sections in place of its own."""
    columns = dict(
        zip(readings, np.broadcast_arrays(*map(np.atleast_1d, readings.values())), strict=True)
    )
    case = {
        "mesh": {"shape": "square", "cells": 8},
        "model": {"type": "diffusion"},
        "unknown": CONSTANT,
        "data": {"file": write(folder / "data.csv", columns), **(data or {})},
        "checks": {"discretization": False},
    }
    return resesop.run(case | sections)


def predictions(folder, readings, data=None, **sections):
    """Return the readings that the start gives, in the order of the table's rows."""
    at_start = {"solver": {"max_iterations": 0}}
    found = run(folder, readings | {"value": 1, "sigma": 1}, data, **at_start, **sections).readings
    return found["prediction"][np.argsort(found["row"])]


def constants(result):
    assert result.summary["stop_reason"] == "least_squares", result.summary["message"]
    return {name: each["value"] for name, each in result.summary["constants"].items()}
