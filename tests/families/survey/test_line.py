"""Where a survey's electrodes are, and which mesh they get."""

import numpy as np
import pytest
import tomli_w

import resesop
from resesop import InputError
from resesop.families.survey.arrays import standard_readings
from support import cli
from support.surveys import (
    COUNT,
    NUMBERS,
    X,
    apparent,
    read,
    resistances,
    rows_of,
    run,
    save,
    unified,
    warning,
)

BOX = {"shape": "square", "cells": [70, 24], "size": [70, 24], "origin": [-24, -24]}
TABLE = ["a,b,m,n,r", *rows_of(NUMBERS, resistances(), separator=",")]


def electrodes(result):
    return np.array(result.summary["survey"]["electrodes"])


def half_space(places, numbers=NUMBERS, mirrored=False):
    """Return the readings of 100 Ωm, with image sources above z = 0 if `mirrored`."""
    points = places[numbers - 1]
    images = points * [1, -1] if mirrored else points

    def potential(source, sensor):
        both = (points, images)
        return sum(1 / np.linalg.norm(p[:, source] - points[:, sensor], axis=1) for p in both)

    return 25 / np.pi * (potential(0, 2) - potential(0, 3) - potential(1, 2) + potential(1, 3))


def test_a_table_gets_its_positions_from_a_file_or_a_spacing(tmp_path):
    file = save(tmp_path / "e.csv", ["x,z", *rows_of(X, 0 * X + 50, separator=",")])
    for changes in {"electrodes.file": file}, {"electrodes.spacing": 2}:
        assert read(tmp_path, TABLE, changes).readings["value"] == pytest.approx(apparent())
    with pytest.raises(InputError, match=r"Give electrodes\.file"):
        read(tmp_path, TABLE)
    with pytest.raises(InputError, match="up to 12, first beyond the 11"):
        read(tmp_path, TABLE, {"electrodes.file": save(file, rows_of(X[1:], X[1:]))})


@pytest.mark.parametrize("quantity", ["r", "rhoa"])
def test_nominal_positions_are_replaced(quantity, tmp_path):
    """The instrument computed its apparent resistivities for a spacing of 1."""
    values = {"r": resistances(), "rhoa": apparent() / 2}[quantity]
    lines = unified(places=np.column_stack([X / 2, 0 * X]), **{quantity: values})
    file = save(tmp_path / "e.txt", rows_of(X + 100, 0 * X))
    for changes in {"electrodes.file": file}, {"electrodes.spacing": 2}:
        assert read(tmp_path, lines, changes).readings["value"] == pytest.approx(apparent())
    with pytest.raises(InputError, match=r"has 11 electrodes, but .* uses 12"):
        read(tmp_path, lines, {"electrodes.file": save(file, rows_of(X[1:], X[1:]))})


def test_an_electrode_file_may_list_unused_electrodes(tmp_path):
    lines = ["Spa.1,Spa.2,Spa.3,Spa.4,Vp,In", "0,1,4,5,-1,1", "1,2,4,5,-2,1"]
    file = save(tmp_path / "e.txt", rows_of(3 * np.arange(6), np.zeros(6)))
    assert electrodes(read(tmp_path, lines, {"electrodes.file": file}))[:, 0] == pytest.approx(
        [0, 3, 6, 12, 15]
    )


def test_a_line_in_map_coordinates_is_measured_from_its_first_electrode(tmp_path):
    places = np.column_stack([500_000 - 0.6 * X, 5_400_000 + 0.8 * X, 0 * X + 300])
    result = read(tmp_path, unified(places=places, axes="x y z"))
    assert electrodes(result) == pytest.approx(np.column_stack([X, 0 * X + 300]), abs=1e-6)
    assert result.readings["value"] == pytest.approx(apparent(), rel=1e-5)


def test_a_bent_line_keeps_its_apparent_resistivities(tmp_path):
    places = np.column_stack([X, 0.2 * abs(X - 12), 0 * X + 1])
    result = read(tmp_path, unified(places=places, axes="x y z", r=half_space(places)))
    assert result.readings["value"] == pytest.approx(100) and warning(result, "straightened")


def test_a_distant_electrode_is_remote_and_keeps_its_exact_factor(tmp_path):
    places = np.vstack([np.column_stack([X, 0 * X, 0 * X + 1]), [-30, 20, 1]])
    numbers = standard_readings(["pole-dipole"], COUNT)
    numbers[:, 1] = COUNT + 1
    result = read(tmp_path, unified(numbers, places, "x y z", r=half_space(places, numbers)))
    assert len(electrodes(result)) == COUNT and result.readings["value"] == pytest.approx(100)


def test_topography_takes_apparent_resistivities_back_to_resistances(tmp_path):
    places = np.column_stack([X, -0.4 * abs(X - 12)])
    by_resistance = read(tmp_path, unified(places=places, r=half_space(places))).readings["value"]
    given = read(tmp_path, unified(places=places, rhoa=np.full(len(NUMBERS), 100))).readings[
        "value"
    ]
    assert given == pytest.approx(by_resistance) and np.ptp(given) > 20


BOREHOLES = np.array([(x, -z) for x in (8, 14) for z in range(1, 7)], float)
ACROSS = np.array([(a, a + 6, m, m + 6) for a in range(1, 7) for m in range(a + 1, 7)])


@pytest.mark.parametrize(
    ("places", "axes", "message"),
    [
        (BOREHOLES, "x z", "Buried electrodes and cliffs need a mesh"),
        (np.column_stack([X, -9 * (X == 8)]), "x z", "Buried"),
        (np.column_stack([X % 8, X // 8 * 2, 0 * X + 9]), "x y z", "3D survey"),
        (np.column_stack([X % 8, X // 8 * 2, 0 * X]), "x y z", "3D survey"),
    ],
)
def test_buried_electrodes_and_grids_are_refused_by_name(places, axes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, unified(places=places, axes=axes))


def test_buried_electrodes_work_in_a_mesh_of_the_user(tmp_path):
    lines = unified(ACROSS, BOREHOLES, r=half_space(BOREHOLES, ACROSS, mirrored=True))
    result = run(tmp_path, lines, {"mesh": BOX}, tmp_path / "out")
    assert result.readings["value"] == pytest.approx(100, rel=0.02)
    assert result.summary["converged"] and warning(result, "taken to be buried")
    assert not any("was not written" in each for each in result.summary["warnings"])


def test_a_mesh_of_the_user_is_refined_for_the_geometric_factors_on_several_ranks(tmp_path):
    save(tmp_path / "s.dat", unified(ACROSS, BOREHOLES, r=half_space(BOREHOLES, ACROSS, True)))
    case = {"model": {"type": "ert"}, "mesh": BOX, "data": {"file": "s.dat"}}
    (tmp_path / "case.toml").write_text(tomli_w.dumps(case | {"unknown": {"initial": 50}}))
    done = cli("simulate", tmp_path / "case.toml", "--out", tmp_path / "out", ranks=2)
    assert done.returncode == 0, done.stderr
    table = np.genfromtxt(tmp_path / "out/predictions.csv", delimiter=",", names=True)
    assert table["value"] == pytest.approx(100, rel=0.02)
    assert table["prediction"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (BOX | {"origin": [-24, -30]}, "Electrode 1, at .* lies 6 m outside the mesh"),
        ({"shape": "cube", "cells": 2}, "3D surveys are not supported"),
        ({"cells": 4}, "give either file, or shape"),
    ],
)
def test_a_mesh_that_does_not_fit_is_refused(mesh, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, unified(), {"mesh": mesh})


def test_a_small_mesh_gets_a_warning(tmp_path):
    small = {"shape": "square", "cells": [26, 6], "size": [26, 6], "origin": [-2, -6]}
    assert warning(read(tmp_path, unified(), {"mesh": small}), "The mesh ends 2 m from")


def test_a_coarse_mesh_of_the_user_is_no_success(tmp_path):
    lines = unified(r=resistances(lower=3.0, depth=1.0))
    result = run(tmp_path, lines, {"mesh": BOX | {"cells": [14, 5]}, "data.relative_sigma": 0.01})
    assert not result.summary["converged"] and result.summary["discretization_error"] > 0


def test_the_tank_model_warns_of_a_survey(tmp_path):
    groups = {f"e{n + 1}": f"(y == 0) * (abs(x - {x + 0.5}) <= 0.5) > 0" for n, x in enumerate(X)}
    rows = ["a,b,m,n,u,i", *rows_of(NUMBERS, resistances(), np.ones(len(NUMBERS)), separator=",")]
    case = {
        "mesh": BOX | {"groups": groups},
        "model": {"type": "eit"},
        "electrodes": {"groups": list(groups)},
        "unknown": {"initial": 0.01, "transform": "log"},
        "data": {"file": save(tmp_path / "a.csv", rows), "relative_sigma": 0.03},
        "solver": {"max_iterations": 0},
        "checks": {"discretization": False},
    }
    assert 'model.type = "ert"' in warning(resesop.run(case), "lie along one line")
    save(tmp_path / "a.csv", [f"{rows[0]},rhoa", *(f"{row},50" for row in rows[1:])])
    case |= {"mesh": {"shape": "disk", "cells": 12}, "electrodes": {"count": COUNT, "width": 9}}
    assert warning(resesop.run(case), "the format or the columns of a resistivity survey")
