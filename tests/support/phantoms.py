"""Small cases with phantoms, and a way to record the range of every trial coefficient."""

from mpi4py import MPI

import numpy as np

import resesop
from resesop.case.loading import load_case
from resesop.running.job import Job

DISC = "where((x-0.4)**2 + (y-0.55)**2 < 0.05, 1, 0)"
BLOCK = "where(abs(x-0.55) < 0.27, where(abs(y-0.45) < 0.19, 1, 0), 0)"
SPOTS = "exp(-300*((x-0.3)**2 + (y-0.65)**2)) + 0.7*exp(-300*((x-0.7)**2 + (y-0.4)**2))"


def reaction(shape=DISC, **unknown):
    """The truth runs from 1 to 11."""
    experiments = [{"dirichlet": {"boundary": "1 + x + y"}}]
    return _case("reaction", {"initial": 1} | unknown, experiments, f"1 + 10*({shape})")


def diffusion(shape=DISC, **unknown):
    """The truth runs from 1 to 3."""
    experiments = [{"source": 4, "dirichlet": {"boundary": "x"}}, {"dirichlet": {"boundary": "y"}}]
    unknown = {"initial": 1, "transform": "log"} | unknown
    return _case("diffusion", unknown, experiments, f"1 + 2*({shape})")


def source(shape=DISC, **unknown):
    """The truth runs from 0 to 1."""
    return _case("source", {"initial": 0} | unknown, [{"dirichlet": {"boundary": 0}}], shape)


def two_unknowns():
    case = diffusion(name="a", norm="TV", lower=1, upper=3)
    case["unknown"] = [case["unknown"], {"name": "c", "initial": 1, "norm": "H1", "upper": 1.5}]
    case["synthetic"]["truth"] = {"a": case["synthetic"]["truth"], "c": "1 + x/2"}
    return case


def changed(case, **sections):
    return case | {name: case.get(name, {}) | keys for name, keys in sections.items()}


def error(case):
    summary = resesop.run(case).summary
    assert summary["stop_reason"] == "discrepancy"
    return summary["relative_error"]


def values(case, **options):
    return np.concatenate([field.values for field in resesop.run(case, **options).fields.values()])


def solve_with_range(case):
    """Return the solution, and each unknown's least and largest value over all trial points."""
    job = Job(load_case(case, None), MPI.COMM_SELF)
    linearize, seen = job.model.linearize, []

    def recording(*arguments, **options):
        linearization = linearize(*arguments, **options)
        fields = [unknown.function.x.array for unknown in job.model.parameters.unknowns]
        seen.append([(field.min(), field.max()) for field in fields])
        return linearization

    job.model.linearize = recording
    iteration = job.iteration()
    rows = list(iteration)
    assert len(seen) >= len(rows)
    return iteration.solution(), np.min(seen, axis=0)[:, 0], np.max(seen, axis=0)[:, 1]


def _case(model, unknown, experiments, truth):
    return {
        "mesh": {"shape": "square", "cells": 16},
        "model": {"type": model},
        "unknown": unknown,
        "experiment": experiments,
        "synthetic": {"truth": truth, "noise": 1e-3, "refine": 0},
        "solver": {"max_iterations": 200},
    }
