"""Shapes with an origin, and groups that a case defines by coordinates."""

import numpy as np
import pytest

import resesop
from pde_models.geometry.groups import boundary_facets, named_points
from resesop.case.loading import load_case
from resesop.errors import InputError
from resesop.problem.meshes import make_mesh
from support.mesh_files import SAMPLES
from support.runs import CASE, skip_pictures

SQUARE = {"shape": "square", "cells": 10}
CUBE = {"shape": "cube", "cells": 2}
DISK = {"shape": "disk", "cells": 4, "refine": 2}
UTM = [512345.6, 5412345.7]


def mesh_of(section, **groups):
    return make_mesh(load_case(CASE | {"mesh": section | {"groups": groups}}).mesh)


@pytest.mark.parametrize(
    ("section", "condition", "count"),
    [
        (SQUARE | {"size": 0.1 * 3}, "x == 0.3", 10),
        (SQUARE | {"size": 0.1 * 3}, "x > 0.3 | y == 0", 10),
        (SQUARE | {"size": 1e-9}, "x == 0", 10),
        (SQUARE, "y < 0.5 & x == 0", 5),
        (SQUARE, "0.3 < y < 0.4 & x == 0", 1),
        (SQUARE, "x < 0.01", 10),
        (SQUARE, "x < 0.1", 12),
        (SQUARE, "x < 1e-14", 10),
        (SQUARE, "abs(x - 1) < 1e-14", 10),
        (SQUARE, "x > 0", 30),
        (SQUARE, "x > 1e-14", 30),
        (SQUARE, "abs(y - 0.35) < 0.05", 2),
        (SQUARE, "x != 0", 30),
        (SQUARE, "not x == 0", 30),
        (SQUARE, "(x == 0) * (y >= 0.7)", 3),
        (SQUARE | {"cells": [10, 1], "size": [1, 1e-6]}, "y == 0 | y == 1e-6", 20),
        (SQUARE | {"origin": UTM}, "x == 512346.6 & y < 5412346.0", 3),
        (SQUARE | {"refine": 1}, "x == 1", 20),
        ({"shape": "interval", "cells": 3}, "x > 0", 1),
        (CUBE, "x == 0 | y == 1", 16),
        (CUBE | {"simplices": False}, "z == 1 & x < 0.5", 2),
        (DISK, "hypot(x, y) > 0.999", 48),
        (DISK, "hypot(x, y) < 1 | y > 0", 24),
        (DISK, "x^2 + y^2 == 1 & y > 0", 24),
    ],
)
def test_a_condition_chooses_the_facets_on_which_it_holds(section, condition, count, caplog):
    assert len(boundary_facets(mesh_of(section, part=condition), "part")) == count
    assert not caplog.text


def test_a_condition_finds_a_curved_hole():
    mesh = mesh_of({"file": SAMPLES / "plate_with_hole.msh"}, rim="hypot(x - 0.6, y - 0.5) == 0.2")
    rim, hole = (np.unique(boundary_facets(mesh, name)) for name in ("rim", "hole"))
    assert np.array_equal(rim, hole)


def test_facets_that_a_condition_cuts_are_reported(caplog):
    assert len(mesh_of(SQUARE, part="x == 0 & y < 0.58").facet_groups["part"]) == 5
    assert "leaves out 1" in caplog.text


def test_coordinates_choose_a_node_within_the_digits_typed():
    mesh = mesh_of(SQUARE | {"cells": 3, "refine": 1}, pin=[0.333, 1])
    assert named_points(mesh, "pin") == pytest.approx(np.array([[1 / 3, 1]]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": {"g": "x == 0.5"}}, "groups.g: .* no whole facet .* x from 0 to 1"),
        ({"groups": {"g": "z == 0"}}, "unknown name 'z'"),
        ({"groups": {"g": "x = 0"}}, "=="),
        ({"groups": {"g": "x - 1"}}, "give a condition"),
        ({"groups": {"g": [[0, 0]]}}, "give a condition"),
        ({"groups": {"left": "x == 0"}}, "already"),
        ({"groups": {"g": [0.32, 0]}}, r"nearest is \[0.3, 0.0\]"),
        ({"groups": {"g": [0.3002, 0]}}, "nearest is"),
        ({"groups": {"g": [0]}}, "is 2D"),
        ({"origin": [1]}, "one coordinate per axis"),
        ({"shape": None, "cells": None, "file": __file__, "origin": [1, 1]}, "keeps its own"),
    ],
)
def test_mistakes_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        make_mesh(load_case(CASE | {"mesh": SQUARE | changes}).mesh)


@pytest.mark.parametrize("shape", ["interval", "square"])
def test_a_coefficient_is_found_in_map_coordinates(tmp_path, monkeypatch, shape):
    """With u = 0 at the west and a unit flux at the east, u rises as (x − west) / a."""
    skip_pictures(monkeypatch.setattr)
    origin = UTM[: 1 + (shape == "square")]
    rows = [[*np.add(origin, step), step / 2] for step in (1.3, 4.7, 10)]
    heading = ",".join([*"xy"[: len(origin)], "value"])
    np.savetxt(tmp_path / "heads.csv", rows, delimiter=",", header=heading, comments="")
    mesh = {"shape": shape, "cells": 4, "size": 10, "origin": origin}
    case = {
        "mesh": mesh | {"groups": {"west": f"x == {UTM[0]}"}},
        "model": {"type": "diffusion"},
        "unknown": {"initial": 1, "space": "constant", "transform": "log"},
        "experiment": {"dirichlet": {"west": 0}, "neumann": {"right": 1}},
        "data": {"file": tmp_path / "heads.csv", "sigma": 1e-4},
    }
    result = resesop.run(case, tmp_path / "out")
    assert result.summary["constants"]["a"]["value"] == pytest.approx(2, rel=1e-4)
