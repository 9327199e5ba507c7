import json
import sys

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest

import resesop
from pde_models.forward.linearization import PdeLinearization
from pde_models.linear.solver import TIGHT
from pde_models.parameters.transforms import TRANSFORMS
from support import ROOT, launch, python_path_with, shared
from support import tank_derivatives as derivatives
from support.tanks import BLOB, TANK, build, data, dotted, readings, resistance

SAME_MESH = {"truth": BLOB, "refine": 0}


def test_a_bar_has_the_resistance_of_its_body_and_both_contacts():
    model = build(
        mesh={"shape": "square", "cells": [6, 3], "size": [3, 0.5]},
        electrodes={"groups": ["left", "right"], "contact_impedance": [0.1, 0.4]},
        unknown__initial=2,
        synthetic={"truth": 1, "refine": 0},
    ).model
    across = [1, -1] @ model.resistance_at(model.parameters.start()) @ [1, -1]
    assert across == pytest.approx(3 / (2 * 0.5) + (0.1 + 0.4) / 0.5, rel=1e-11)


def test_a_disk_converges_to_the_fourier_solution():
    count, width, impedance, modes = 12, np.radians(15), 0.2, np.arange(1, 301)
    # Galerkin's method in the harmonic functions rⁿ cos nθ, rⁿ sin nθ and 1, and the potentials.
    nodes, weights = np.polynomial.legendre.leggauss(80)
    matrix = np.diag(np.r_[np.pi * modes, np.pi * modes, np.zeros(1 + count)])
    for k in range(count):
        angles = np.outer(2 * np.pi * k / count + width / 2 * nodes, modes)
        drop = np.c_[np.cos(angles), np.sin(angles), np.ones(80), -np.eye(count)[[k] * 80]]
        matrix += drop.T * weights * width / 2 / impedance @ drop
    balanced = np.eye(count) - 1 / count
    exact = balanced @ np.linalg.pinv(matrix, hermitian=True)[-count:, -count:] @ balanced
    errors = []
    for cells in (32, 64):
        changes = {"mesh__cells": cells, "electrodes__contact_impedance": impedance}
        model = build(synthetic=SAME_MESH, **changes).model
        errors.append(np.abs(model.resistance_at(model.parameters.start()) - exact).max())
    assert errors[1] < min(errors[0] / 2.5, 0.005 * exact.max())


def test_derivatives_are_exact_and_the_same_on_one_and_three_ranks(tmp_path):
    files = data(tmp_path, readings(resistance(BLOB), 1e-3), readings(resistance(), 1e-3, seed=1))
    alone = derivatives.measure_all(files)
    environment = python_path_with(ROOT / "tests")
    done = launch(sys.executable, derivatives.__file__, *files.values(), ranks=3, env=environment)
    assert done.returncode == 0, done.stderr
    for name, together in json.loads(done.stdout).items():
        for facts in (alone[name], together):
            assert facts["mismatch"] < 1e-10, name
            assert facts["rate"] == pytest.approx(2, abs=0.05), name
        assert together["residual"] == pytest.approx(alone[name]["residual"], rel=1e-6), name


def test_reusing_the_states_equals_solving_and_costs_no_solve():
    job = build(synthetic=SAME_MESH, electrodes__ignore=[1, 2, 3])
    model, before = job.model, job.model.costs.solves
    quick = model.linearize(job.problem.start)
    h = quick.adjoint(job.problem.data)
    slope = quick.derivative(h)
    assert model.costs.solves - before == 8  # the rank of the patterns on nine electrodes
    solving = PdeLinearization(model, quick.states, TIGHT)
    assert (solving.derivative(h) - slope).norm() < 1e-9 * slope.norm()
    assert (solving.adjoint(job.problem.data) - h).norm() < 1e-9 * h.norm()


@pytest.mark.parametrize("clockwise, side", [(False, -1), (True, 1)])
def test_electrodes_go_round_from_the_top(clockwise, side):
    mesh = build(synthetic=SAME_MESH, electrodes__clockwise=clockwise).domain.whole
    first, fourth = (mesh.points[mesh.facet_groups[f"electrode{k}"]].mean((0, 1)) for k in (1, 4))
    assert np.r_[first, fourth] == pytest.approx([0, 1, side, 0], abs=0.02)


def test_electrodes_from_a_mesh_file():
    result = resesop.run(
        TANK,
        changes=dotted(
            {
                "mesh": {"file": shared("data/meshes/KIT4_mesh_coarse.msh")},
                "electrodes": {"groups": "Elektrode{}", "count": 16, "injections": "opposite"},
                "synthetic": SAME_MESH | {"noise": 0.01, "reference": True},
            }
        ),
    )
    assert result.summary["stop_reason"] == "discrepancy"
    assert result.summary["relative_error"] < 0.36


def test_the_demo_finds_both_objects():
    result = resesop.run(ROOT / "app/resesop/examples/eit/case.toml")
    poor, good, water = result.sample([[-0.35, 0.3], [0.4, -0.3], [0.4, 0.5]])
    assert result.summary["stop_reason"] == "discrepancy"
    assert poor < 0.2 and good > 5 and water == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_has_its_inverse_and_slope(name):
    m = np.linspace(-1.8, 1.8, 11)
    transform = TRANSFORMS[name](np.linspace(1, 3, 11))
    assert transform.inverse(transform.values(m)) == pytest.approx(m, abs=1e-10)
    difference = (transform.values(m + 1e-6) - transform.values(m - 1e-6)) / 2e-6
    assert transform.slope(m) * np.ones(11) == pytest.approx(difference, rel=1e-6)


def test_bounds_hold_under_the_inclusions_transform():
    unknown = {"initial": "1 + x/10", "transform": "inclusions", "norm": "H1"}
    unknown |= {"lower": 0.5, "upper": 1.2}
    # The truth lies beyond each bound somewhere.
    synthetic = SAME_MESH | {"truth": f"{BLOB} * (1 + 2 * exp(-15 * ((x + 0.4)^2 + (y + 0.2)^2)))"}
    changes = {"unknown": unknown, "synthetic": synthetic, "solver.max_iterations": 8}
    values = resesop.run(TANK, changes=changes).fields["a"].values
    assert 0.5 <= values.min() < 0.501
    assert 1.199 < values.max() <= 1.2


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"electrodes": None}, "electrodes: is missing"),
        ({"electrodes.width": 30}, "below 30"),
        ({"electrodes.ignore": [0]}, "from 1 to 12"),
        ({"electrodes.ignore": list(range(1, 12))}, "ignore fewer"),
        ({"electrodes.contact_impedance": [1, 2]}, "one per electrode"),
        ({"electrodes": {"groups": "pad", "count": 4}}, "for the number"),
        ({"electrodes": {"groups": "pad{}", "count": 4}}, "pad1"),
        ({"mesh.shape": "square"}, 'needs mesh.shape = "disk"'),
        ({"mesh.shape": "square", "electrodes": {"groups": ["left", "top"]}}, "short circuit"),
        ({"experiment": [{"source": 1}]}, r"\[\[experiment\]\] has no meaning for eit"),
        ({"synthetic.sensors": 3}, "synthetic.sensors has no meaning for eit"),
        ({"unknown.name": "c"}, "seeks 'a'"),
        ({"unknown.boundary": "electrode1"}, "unknown.boundary has no meaning for eit"),
        ({"model.type": "eti"}, "Did you mean 'eit'"),
        ({"calibration.contacts": True}, r"needs \[data\]"),
    ],
)
def test_a_wrong_case_is_refused_with_advice(changes, words):
    with pytest.raises(resesop.InputError, match=words):
        resesop.run(TANK | {"synthetic": SAME_MESH}, changes=changes)
