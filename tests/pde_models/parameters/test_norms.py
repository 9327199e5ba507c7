from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest

import resesop
from pde_models.linear import choice
from resesop.case.loading import load_case
from resesop.running.job import Job
from resesop.solver import bregman
from support.phantoms import BLOCK, DISC, SPOTS, changed, diffusion, error, reaction, source, values

EXAMPLES = Path(resesop.__file__).parent / "examples"


@pytest.mark.parametrize("method", ["accelerated", "resesop"])
def test_p_2_gives_the_hilbert_iterates(method):
    solver = {"method": method, "max_iterations": 12}
    # Without a bound, p = 2 would be recognized as L2 and never meet a Bregman projection.
    banach = changed(reaction(norm="Lp", p=2, lower=-1e9), solver=solver)
    assert Job(load_case(banach, None), MPI.COMM_SELF).problem.penalty
    ours, theirs = resesop.run(banach), resesop.run(changed(reaction(), solver=solver))
    for column in ("residual", "relative_error", "distance"):
        expected = [row[column] for row in theirs.history]
        assert [row[column] for row in ours.history] == pytest.approx(expected, rel=1e-6)


def test_the_sweeps_converge_to_the_duality_map_of_lp(monkeypatch):
    monkeypatch.setattr(bregman, "SWEEP_TOLERANCE", 1e-8)
    monkeypatch.setattr(bregman, "MOST_SWEEPS", 200)
    p, case = 1.5, changed(source(SPOTS, norm="Lp", p=1.5), solver={"max_iterations": 3})
    job = Job(load_case(case, None), MPI.COMM_SELF)
    iteration = job.iteration()
    list(iteration)
    x, slope = (vector.array_r for vector in iteration.snapshot().parameters["point"])
    volumes = job.model.parameters.unknowns[0].volumes
    size = (volumes @ np.abs(x) ** p) ** (1 / p)
    expected = volumes * size ** (2 - p) * np.sign(x) * np.abs(x) ** (p - 1)
    clear_of_rounding = np.abs(x) > 0.3 * size
    assert slope[clear_of_rounding] == pytest.approx(expected[clear_of_rounding], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "shape", "seed"), [(reaction, BLOCK, 1), (diffusion, DISC, 2), (source, DISC, 3)]
)
def test_total_variation_beats_the_best_smooth_norm(model, shape, seed):
    def error_with(**norm):
        return error(changed(model(shape, **norm), mesh={"cells": 24}, synthetic={"seed": seed}))

    smooth = [error_with(), *(error_with(norm="H1", length=each) for each in (0.01, 0.05, 0.3))]
    assert error_with(norm="TV") <= 0.7 * min(smooth)


@pytest.mark.parametrize("space", ["node", "cell"])
def test_lp_beats_l2_on_a_sparse_source(space):
    plain, sparse = (
        error(changed(source(SPOTS, space=space, norm="Lp", p=p), synthetic={"noise": 1e-2}))
        for p in (2, 1.2)
    )
    assert sparse < 0.7 * plain


@pytest.mark.parametrize(
    "norm", [{"norm": "TV"}, {"norm": "H2"}, {"norm": "Lp", "p": 1.3}], ids=str
)
def test_units_change_nothing(norm):
    def in_units(length, unit):
        case = diffusion(DISC, transform="none", initial=unit, lower=0.9 * unit, sensitivity=0.5)
        case["unknown"] |= norm
        case["experiment"] = [
            {"source": 4 * unit / length**2, "dirichlet": {"boundary": f"x/{length}"}}
        ]
        shape = DISC.replace("x", f"x/{length}").replace("y", f"y/{length}")
        synthetic = {"truth": f"{unit}*(1 + {shape})", "noise": 3e-3}
        return values(changed(case, mesh={"size": length}, synthetic=synthetic)) / unit

    assert in_units(3000, 1e-7) == pytest.approx(in_units(1, 1), rel=1e-4)


def test_three_dimensions_by_factorization_and_by_multigrid(monkeypatch):
    ball = "where((x-0.45)**2 + (y-0.5)**2 + (z-0.55)**2 < 0.09, 1, 0)"
    mesh = {"shape": "cube", "cells": 8}
    smooth = error(changed(source(ball, norm="H1"), mesh=mesh))
    edges = changed(source(ball, norm="TV", lower=0), mesh=mesh)
    assert error(edges) < 0.7 * smooth
    monkeypatch.setitem(choice.MULTIGRID_FROM, 3, 10)
    assert error(edges) < 0.7 * smooth


def test_total_variation_along_a_boundary():
    changes = {"synthetic.truth": "where(abs(x - 0.45) < 0.2, 3, 1)", "mesh.cells": [50, 8]}
    smooth, edges = (
        resesop.run(EXAMPLES / "robin/case.toml", changes=changes | {"unknown.norm": norm}).summary
        for norm in ("H1", "TV")
    )
    assert edges["converged"]
    assert edges["relative_error"] < smooth["relative_error"]


@pytest.mark.parametrize(("name", "most"), [("edges", 0.26), ("sparse", 0.12)])
def test_example(name, most):
    assert error(EXAMPLES / name / "case.toml") < most
