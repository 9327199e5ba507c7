"""Which multigrid solves a system, and that it converges quickly."""

import meshio
import pytest

import resesop
from pde_models.geometry.shapes import box
from pde_models.linear import choice
from pde_models.linear.choice import SolverChoice
from support.mesh_files import to_meshio


def elasticity(u, v, E, dx):
    from ufl import Identity, grad, inner, sym, tr

    strain = sym(grad(u))
    return E * inner(strain + 4.5 * tr(strain) * Identity(3), sym(grad(v))) * dx  # ν = 0.45


def beam(mesh):
    return {
        "mesh": mesh | {"groups": {"wall": "x == 0", "tip": "x == 10"}},
        "model": {"residual": elasticity, "components": 3},
        "unknown": {"name": "E", "initial": 1, "transform": "log"},
        "experiment": {"dirichlet": {"wall": [0, 0, 0]}, "neumann": {"tip": [0, 0, -1]}},
        "synthetic": {"truth": "1 + exp(-(x-3)**2)", "noise": 1e-2, "refine": 0},
        "solver": {"max_iterations": 0},
    }


@pytest.fixture
def multigrid_for_small_sizes(monkeypatch):
    monkeypatch.setitem(choice.MULTIGRID_FROM, 3, 200)
    monkeypatch.setitem(choice._MULTIGRID, "ksp_max_it", 120)


def test_a_beam_needs_no_factorization(tmp_path, multigrid_for_small_sizes):
    meshio.write(tmp_path / "beam.vtu", to_meshio(box([50, 5, 5], [10, 1, 1])))
    shape = {"shape": "cube", "cells": [48, 4, 4], "size": [10, 1, 1]}
    for mesh, solver in (shape, "cg + mg"), ({"file": tmp_path / "beam.vtu"}, "cg + gamg"):
        assert resesop.run(beam(mesh)).summary["linear_solver"] == solver


def test_a_solver_that_takes_over_says_so(multigrid_for_small_sizes, monkeypatch, caplog):
    caplog.set_level("INFO", "pde_models")
    monkeypatch.setitem(choice._GEOMETRIC_MULTIGRID, "ksp_max_it", 1)
    case = beam({"shape": "cube", "cells": [24, 3, 3], "size": [10, 1, 1]})
    assert resesop.run(case).summary["linear_solver"] == "cg + gamg"
    assert "The solver cg + mg failed, so cg + gamg takes over." in caplog.messages


@pytest.mark.parametrize(
    ("dimension", "facts", "geometric"),
    [
        (3, {}, True),
        (2, {}, False),
        (2, {"few_setups": True}, True),
        (2, {"few_setups": True, "right_sides": 31}, False),
        (3, {"symmetric": False}, False),
        (3, {"overrides": {"pc_gamg_threshold": 0.1}}, False),
    ],
)
def test_geometric_multigrid_is_chosen_where_it_is_fastest(dimension, facts, geometric):
    chosen = SolverChoice(10**5, dimension, 1, coarsest_size=300, **facts)
    assert (chosen.options()["pc_type"] == "mg") == geometric
