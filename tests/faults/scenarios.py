"""Checks that must hold on any number of ranks. As a script, it runs all in the folder given."""

import json
import sys
from pathlib import Path

import numpy as np
from pytest import approx

from resesop.inputs.meshes import read_mesh
from resesop.problem import sensitivity
from resesop.results.store import load
from support import ROOT, shared
from support.runs import skip_pictures
from support.user import WORLD, measured, refusal, run, summary, write

# For each mesh, boundary groups and regions, by name and by number.
MESHES = {
    "KIT4_mesh_coarse.msh": (["Elektrode1", "9"], ["domain", "1"]),
    "abaqus_tet.inp": (["NS1"], ["MAT1", "MAT2"]),
    "annulus.msh": (["exter", "8"], ["all", "9"]),
    "beams.msh": (["fixed", "1"], ["all", "2"]),
    "circle_in_square_small.mesh": (["boundary"], ["1", "2"]),
    "cooks_tri_mesh.xdmf": (["boundary"], []),
    "mixedtriquad.msh": (["boundary", "2"], ["domain", "3"]),
    "quadratic_tri.msh": (["boundary"], []),
    "square_binary.msh": (["1"], ["1"]),
    "t1.med": (["G_1D_2"], ["My surface"]),
}
ONE_STEP = "solver.max_iterations=1", "solver.inner_steps=0"
NO_FLUX = "model.type=reaction", "unknown.transform=none", "experiment={ source = 1 }"


def on_mesh(name):
    """Return the changes that pose a diffusion problem on this mesh."""
    path, (boundaries, regions) = shared(f"data/meshes/{name}"), MESHES[name]
    dirichlet = ", ".join(f'"{group}" = 0' for group in boundaries)
    start = ", ".join(f'"{region}" = 1' for region in regions or ["default"])
    width = np.ptp(read_mesh(path).points[:, 0])
    return (
        f"mesh={{ file = '{path}' }}",
        f"experiment={{ source = 1, dirichlet = {{ {dirichlet} }} }}",
        f"unknown.initial={{ {start} }}",
        f"synthetic.truth=2 + sin(x / {width})",
    )


def more_ranks_than_cells_or_sensors(folder):
    # The state is x/a.
    one_cell = "mesh.cells=1", "experiment={ dirichlet.left = 0, neumann.right = 1 }"
    data = measured(folder, ["1,1,0.5,0.5,1e-3"])
    summary(folder, *one_cell, *data, "unknown.space=constant", "solver.method=newton-cg")
    assert load(folder / "out").sample([[0.5, 0.5]]) == approx(2, abs=0.005)


def sensors_on_vertices_and_partition_borders_count_once_and_keep_their_rows(folder):
    places = [(i / 6, j / 6) for i in (3, 6, 0, 2, 4, 5, 1) for j in range(7)]
    data = measured(folder, [f"two,{x},{y},{y + 1e-3},1e-3" for x, y in places])
    found = summary(folder, *data, "data.delta=7")
    assert (found["readings"], found["residual"]) == (49, approx(7))
    readings = load(folder / "out").readings
    assert readings["prediction"] == approx([places[int(row) - 2][1] for row in readings["row"]])


def a_sensor_on_a_curved_wall_is_read_and_one_beyond_it_is_named(folder):
    disk = 'mesh={ shape = "disk", cells = 6 }', "experiment.one="
    rows = [f"two,{np.cos(angle)},{np.sin(angle)},{np.sin(angle)},0.05" for angle in range(7)]
    assert summary(folder, *disk, *measured(folder, rows))["iterations"] == 0
    message = refusal(folder, *disk, *measured(folder, [*rows, "two,0.9,0.9,0,0.05"]))
    assert "data.csv, row 9: the sensor at (0.9, 0.9)" in message


def a_value_that_fails_on_one_rank_only_is_named(folder):
    assert "is nan at x =" in refusal(folder, "experiment.source=sqrt(1.9 - x - y)")


def a_mesh_that_cannot_be_read_leaves_no_rank_waiting(folder):
    whole = (ROOT / "meshes/plate_with_hole.msh").read_bytes()
    for name, content in {"cut.msh": whole[:20_000], "junk.vtu": "<junk", "junk.vtk": "?"}.items():
        write(folder / name, content)
        assert name in refusal(folder, f'mesh={{ file = "{name}" }}')


def a_folder_that_cannot_be_written_is_named(folder):
    assert "case.toml/out" in refusal(folder, out="case.toml/out")


def a_singular_start_is_refused(folder):
    # No state balances the source, so any computed one leaves a residual of the source's size.
    assert "at the start: the system is singular" in refusal(folder, *NO_FLUX, "unknown.initial=0")


def a_system_that_turns_singular_keeps_the_best_iterate(folder):
    # The state is 1/c, so Newton's step towards a reading of 101 takes log c from 0 to -100.
    # That c is too small to change any entry of the matrix, however the step is rounded.
    data = *measured(folder, ["1,0.5,0.5,101,1"]), "data.delta=0"
    unknown = "unknown.space=constant", "unknown.transform=log"
    solver = "solver={ method = 'resesop', ctc = 0 }"
    found = summary(folder, *NO_FLUX, *data, *unknown, solver, status=3)
    assert found["stop_reason"] == "solve_failed"
    assert found["message"].startswith("In iteration 1, the system is singular")
    assert load(folder / "out").sample([[0.5, 0.5]]) == approx(1)


def readings_that_are_zero_whatever_the_coefficient_are_pointed_out(folder):
    answer = run(folder, "experiment={ dirichlet.left = 0 }")
    assert answer.err.startswith("warning: The readings do not depend on 'a'")


SCENARIOS = [
    more_ranks_than_cells_or_sensors,
    sensors_on_vertices_and_partition_borders_count_once_and_keep_their_rows,
    a_sensor_on_a_curved_wall_is_read_and_one_beyond_it_is_named,
    a_value_that_fails_on_one_rank_only_is_named,
    a_mesh_that_cannot_be_read_leaves_no_rank_waiting,
    a_folder_that_cannot_be_written_is_named,
    a_singular_start_is_refused,
    a_system_that_turns_singular_keeps_the_best_iterate,
    readings_that_are_zero_whatever_the_coefficient_are_pointed_out,
]


def residuals_after_a_step(folder):
    return {
        name: summary(folder, *on_mesh(name), *ONE_STEP, status=3)["residual"] for name in MESHES
    }


if __name__ == "__main__":
    skip_pictures(setattr)
    sensitivity.MAP_PROBES = 1  # each is many messages, which are slow where ranks share a core
    folder = Path(sys.argv[1])
    for scenario in SCENARIOS:
        scenario(folder)
    residuals = residuals_after_a_step(folder)
    if WORLD.rank == 0:
        print(json.dumps(residuals))
