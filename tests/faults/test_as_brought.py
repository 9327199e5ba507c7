"""Cases with unusual units, cell types, names and paths."""

import csv
import io
import json
import os
import tomllib

import meshio
import numpy as np
import pytest

import resesop
from resesop.results.store import load
from support import ROOT, cli, shared
from support.user import CASE, command, measured, summary

pytestmark = pytest.mark.usefixtures("no_pictures")


def aquifer(folder, length=1.0, origin=(0.0, 0.0), head=1.0, coefficient=1.0):
    """Solve the aquifer case in scaled units, and return its coefficient in the original ones."""
    home = shared("cases/aquifer")
    mesh = meshio.read(home / "site.msh", "gmsh")
    mesh.points[:, :2] = length * mesh.points[:, :2] + origin
    mesh.point_data = {}
    meshio.write(folder / "site.msh", mesh, "gmsh22")
    with (folder / "heads.csv").open("w") as file:
        rows = csv.reader((home / "heads.csv").read_text().splitlines())
        print(*next(rows), sep=",", file=file)
        for name, *numbers in rows:
            scaled = np.array(numbers, float) * [length, length, head, head] + [*origin, 0, 0]
            print(name, *scaled, sep=",", file=file)
    case = tomllib.loads((home / "case.toml").read_text())
    case["mesh"]["file"], case["data"]["file"] = folder / "site.msh", folder / "heads.csv"
    case["unknown"]["initial"] *= coefficient
    del case["unknown"]["length"]
    for experiment in case["experiment"]:
        source = experiment["source"]
        for axis, shift in zip("xy", origin, strict=True):
            source = source.replace(f"({axis}-", f"(({axis} - {shift}) / {length} - ")
        experiment["source"] = f"{head * coefficient / length**2} * {source}"
        experiment["dirichlet"] = {group: head * u for group, u in experiment["dirichlet"].items()}
    return resesop.run(case).fields["a"].values / coefficient


def test_millimetres_utm_and_other_units_of_the_data(tmp_path):
    original = aquifer(tmp_path)
    assert original.max() > 2 * original.min()  # the start is uniform
    expected = pytest.approx(original, rel=1e-6)
    assert aquifer(tmp_path, length=1e3, head=1e-6, coefficient=1e9) == expected
    assert aquifer(tmp_path, origin=(512_345.0, 5_412_345.0), head=1e7) == expected


def test_a_pure_neumann_problem_is_recognized_in_any_units(tmp_path):
    def error(size, start):
        return summary(
            tmp_path,
            f"mesh.size={size}",
            f"unknown.initial={start}",
            "experiment={ neumann = { left = 1, right = -1 } }",
            f"synthetic.truth={start} * (1 + x * y / {size}^2)",
        )["relative_error"]

    expected = error(1, 1)
    assert expected < 0.085
    assert [error(1e-6, 1e-15), error(1e6, 1e12)] == pytest.approx([expected] * 2, rel=1e-6)


@pytest.mark.parametrize(
    "mesh",
    [
        '{ shape = "square", cells = 3, simplices = false }',
        f"{{ file = '{ROOT}/meshes/plate_with_hole.msh' }}",
        f"{{ file = '{ROOT}/meshes/quarter_pipe.inp' }}",
    ],
    ids=["quadrilaterals", "curved triangles", "curved hexahedra"],
)
def test_sample_and_export_agree_on_every_node(tmp_path, mesh):
    summary(tmp_path, f"mesh={mesh}", "experiment={ source = 1, dirichlet.boundary = 0 }")
    for name in ("field.csv", "field.vtu"):
        assert command("export", tmp_path / "out", tmp_path / name).status == 0
    printed = command("sample", tmp_path / "out", tmp_path / "field.csv").out
    sampled = np.genfromtxt(io.StringIO(printed), delimiter=",", names=True)["value"]
    assert np.ptp(sampled) > 0.05
    assert sampled == pytest.approx(meshio.read(tmp_path / "field.vtu").point_data["a"])


def test_odd_names_of_groups_and_experiments_stay_text(tmp_path, monkeypatch):
    monkeypatch.undo()  # for the report
    names = ['<script>alert("1")</script>', "=cmd|' /C calc'!A0", "../Süd.1 $^$"]
    group = "<b>=é/'.$^$"
    mesh = (ROOT / "meshes/plate_with_hole.msh").read_text().replace('"left"', f'"{group}"')
    (tmp_path / "Fläche 1.msh").write_text(mesh)
    condition = f"dirichlet = {{ {json.dumps(group)} = 0 }}"
    tables = ", ".join(f"{{ name = {json.dumps(name)}, {condition} }}" for name in names)
    # The sensors are off the Dirichlet boundary, where they would not depend on the unknown.
    rows = ['"{}",0.2,0.5,3,1'.format(name.replace('"', '""')) for name in names]
    found = summary(
        tmp_path,
        'mesh={ file = "Fläche 1.msh" }',
        f"experiment=[{tables}]",
        f'experiment.dirichlet."{group}"=3',
        f'experiment."{names[2]}".source=1',
        *measured(tmp_path, rows),
    )
    assert found["warnings"] == []
    out = tmp_path / "out"
    assert list(load(out).readings["experiment"]) == names
    resolved = tomllib.loads((out / "case.toml").read_text())["experiment"]
    assert [(each["name"], each["source"], each["dirichlet"]) for each in resolved] == [
        (name, source, {group: 3}) for name, source in zip(names, (0, 0, 1), strict=True)
    ]
    report = (out / "report.html").read_text()
    assert "&lt;script&gt;" in report and "<script>alert" not in report and group not in report


def test_a_path_in_a_windows_code_page(tmp_path):
    case = tmp_path / os.fsdecode("Süd 1.toml".encode("cp1252"))
    case.write_text(CASE)
    done = cli("run", case, "--out", case.with_suffix(""))
    assert (done.returncode, done.stderr) == (0, "")
