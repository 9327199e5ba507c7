"""Measure derivatives. As a script, it prints those of the whole catalogue as JSON."""

import json

from mpi4py import MPI

import numpy as np

from pde_models.forward.operator import ForwardOperator
from pde_models.linear.solver import TIGHT
from resesop.case.loading import load_case
from resesop.running.job import Job
from resesop.solver.spaces import inner, norm
from support.catalogue import CASES


def build(case, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return Job(load_case(case, changes), MPI.COMM_WORLD)


def measure(case, **changes):
    """Return the adjoint's mismatch, Taylor remainders, two norms and the solver's name.

    It uses few solves, since ranks that share a core communicate slowly.
    """
    job = build(case, **changes)
    model, space = job.model, job.model.observations
    h = model.parameters.join(map(_test_direction, model.parameters.unknowns))
    x = job.problem.start + h
    slopes, mismatches = [], []
    for matrices in (False, True):
        model.reset_solvers()
        at_x = ForwardOperator(model, TIGHT, uses_derivative=matrices).linearize(x)
        w = at_x.value - job.problem.data
        slopes.append(at_x.derivative(h))
        gradient = at_x.adjoint(w)
        mismatches.append(
            abs(inner(space, slopes[-1], w) / inner(model.parameters, h, gradient) - 1)
        )
    moves = {size: model.linearize(x + size * h).value - at_x.value for size in (1e-2, 1e-3)}
    remainders = np.array(
        [[norm(space, move - size * slope) for size, move in moves.items()] for slope in slopes]
    )
    facts = {
        "mismatch": max(mismatches),
        "remainders": (remainders / norm(space, slopes[0])).tolist(),
        "norms": [norm(space, job.problem.data), norm(model.parameters, gradient)],
        "solver": model.systems[0].solver.describe(),
    }
    model.close()
    return facts


def assert_exact(facts, linear=False):
    assert facts["mismatch"] < 1e-10
    for large, small in facts["remainders"]:
        assert large < 1e-10 if linear else abs(np.log10(large / small) - 2) < 0.02


def _test_direction(unknown):
    values = 0.1 + 0.1 * np.sin(7 * unknown.dofs.points.sum(axis=1) / unknown.domain.extent)
    return unknown.restrict(values) / unknown.restrict(np.ones_like(values))


if __name__ == "__main__":
    everything = {name: measure(case) for name, case in CASES.items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(everything))
