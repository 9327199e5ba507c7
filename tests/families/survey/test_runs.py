"""Whole runs of surveys: priors, results, ranks, batches and the example."""

import csv
import json

import meshio
import numpy as np
import pytest

import resesop
from pde_models.geometry.ground import ground_mesh
from resesop import InputError
from support import cli
from support.runs import CASE
from support.surveys import (
    NUMBERS,
    SIMULATED,
    X,
    case_for,
    noisy,
    resistances,
    run,
    save,
    unified,
)

LINES = unified(r=noisy(resistances(), 0.01), err=np.full(len(NUMBERS), 0.01))


@pytest.fixture
def layers(tmp_path):
    """A mesh file with the two layers as regions."""
    mesh = ground_mesh(X, np.column_stack([X, 0 * X]))
    tags = np.where(mesh.points[mesh.cells, 1].mean(axis=1) > -3, 1, 2)
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    names = {"soil": [1, 2], "rock": [2, 2]}
    file = meshio.Mesh(mesh.points, [("triangle", mesh.cells)], cell_data=data, field_data=names)
    file.write(tmp_path / "layers.msh", "gmsh22", binary=False)
    return tmp_path / "layers.msh"


def test_a_result_has_the_section_and_the_fit(tmp_path):
    result, out = run(tmp_path, LINES, out=tmp_path / "out"), tmp_path / "out"
    summary, readings = result.summary, result.readings
    assert summary["stop_reason"] == "discrepancy" and not summary["warnings"]
    ratios = readings["prediction"] / readings["value"]
    assert summary["chi2"] == pytest.approx(np.mean(np.log(ratios) ** 2) / 0.01**2)
    assert summary["relative_rms"] == pytest.approx(np.sqrt(np.mean((1 - ratios) ** 2)))
    assert result.fields["resistivity"].initial == pytest.approx(np.median(readings["value"]))
    assert result.sample([[11, -0.5], [11, -4.5]]) == pytest.approx([100, 30], rel=0.25)
    with (out / "section.csv").open() as file:
        header, *rows = csv.reader(file)
    x, z, values, coverage = np.array(rows, float).T
    assert header == ["x", "z", "resistivity", "coverage"] and (x.min(), x.max()) == (0, X[-1])
    assert values == pytest.approx(resesop.load(out).sample(np.column_stack([x, z])))
    assert coverage[z == 0].mean() > 30 * coverage[z == z.min()].mean()
    assert result.grid(8)[0] == pytest.approx(100, rel=0.2)
    page = (out / "report.html").read_text()
    assert page.count("<img") == 3 and "Relative RMS" in page and "those of the file" in page
    assert resesop.run(out / "case.toml", out, resume=True).summary == resesop.load(out).summary


def test_section_csv_belongs_to_surveys_alone(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    own = save(out / "section.csv", ["mine"])
    with pytest.raises(InputError, match=r"holds a section\.csv"):
        run(tmp_path, LINES, out=out)
    resesop.run(CASE, out)
    assert own.read_text() == "mine\n"
    run(tmp_path, LINES, out=out, overwrite=True)
    resesop.run(CASE, out, overwrite=True)
    assert not own.exists()


def test_the_sampled_field_has_the_fit_that_is_reported(tmp_path):
    result = run(tmp_path, unified(r=resistances(lower=3.0, depth=2.0)), {"mesh.refine": 0})
    finer = run(tmp_path, unified(), {"mesh.refine": 1, "solver.max_iterations": 0}).mesh.points
    table = np.column_stack([finer, result.sample(finer)])
    np.savetxt(tmp_path / "rho.csv", table, delimiter=",", header="x,y,value", comments="")
    changes = {"mesh.refine": 1, "unknown.initial": {"file": tmp_path / "rho.csv"}}
    again = run(tmp_path, unified(), changes | {"solver.max_iterations": 0})
    assert again.readings["prediction"] == pytest.approx(result.readings["prediction"], rel=0.01)


def test_regions_give_the_layers_with_standard_errors(tmp_path, layers):
    result = run(
        tmp_path, LINES, {"mesh.file": layers, "unknown.space": "region"}, tmp_path / "out"
    )
    assert result.summary["stop_reason"] == "least_squares" and not result.summary["warnings"]
    for name, value in ("soil", 100), ("rock", 30):
        found = result.summary["constants"][f"resistivity.{name}"]
        assert abs(found["value"] - value) < 4 * found["standard_error"] < 0.05 * value


def test_a_known_region_stays(tmp_path, layers):
    unknown = {"regions": ["rock"], "initial": {"soil": 100, "rock": 60}, "space": "cell"}
    result = run(tmp_path, LINES, {"mesh.file": layers, "unknown": unknown}, tmp_path / "out")
    assert result.summary["converged"] and result.sample([[11, -1]]) == pytest.approx(100)
    assert result.sample([[11.2, -3.2]]) < 35


@pytest.mark.parametrize(
    "changes",
    [
        {"unknown": {"lower": 28, "upper": 104}},
        {"unknown.norm": "TV"},
        {"unknown.norm": "H2"},
        {"unknown": {"norm": "L2", "sensitivity": 0.5}},
        {"solver.method": "newton-cg"},
    ],
    ids=str,
)
def test_priors_and_methods(changes, tmp_path):
    result = run(tmp_path, LINES, changes)
    values, unknown = result.fields["resistivity"].values, result.case["unknown"]
    assert result.summary["converged"]
    assert (
        unknown.get("lower", 0) - 1e-9
        <= values.min()
        <= values.max()
        <= unknown.get("upper", 1e3) + 1e-9
    )
    assert result.sample([[11, -0.8], [11, -6]]) == pytest.approx([100, 30], rel=0.4)


def test_simulated_noise_is_relative_in_any_unit():
    results = [
        resesop.run(
            SIMULATED, changes={"synthetic.truth": f"{unit} * {SIMULATED['synthetic']['truth']}"}
        )
        for unit in (1, 1e-3)
    ]
    first, second = (each.summary for each in results)
    assert first["converged"] and first["relative_error"] < 0.5
    assert first["delta"] == pytest.approx(np.sqrt(first["readings"]))
    assert second["relative_error"] == pytest.approx(first["relative_error"], rel=1e-3)


def test_a_scheme_is_simulated(tmp_path):
    lines = [line.removesuffix(" r") for line in unified()[:16]] + ["1 4 2 3", "2 0 5 6"]
    lines[14] = "2"
    changes = {"electrodes": None, "synthetic.scheme": save(tmp_path / "a.shm", lines)}
    result = resesop.run(SIMULATED, changes=changes | {"synthetic.truth": 40, "synthetic.noise": 0})
    assert list(result.readings["electrodes"]) == ["1 4 2 3", "2 0 5 6"]
    assert result.readings["value"] == pytest.approx(40)
    with pytest.raises(InputError, match=r"needs electrodes\.count"):
        resesop.run(SIMULATED, changes={"electrodes": None})


def test_two_ranks_and_a_batch_give_the_same_section(tmp_path):
    values = noisy(resistances(), 0.02)
    values[[25, 40]] *= 6
    hill = np.column_stack([X, np.sin(X / 7)])
    files = [
        save(tmp_path / "a.ohm", unified(places=hill, r=values)),
        save(tmp_path / "b.ohm", LINES),
    ]
    case = save(tmp_path / "case.toml", ['model.type = "ert"'])
    ran = cli(
        "run", case, "--data", *files, "--out", tmp_path / "out", "--ranks-per-case", 2, ranks=2
    )
    assert ran.returncode == 0, ran.stderr
    for file in files:
        alone, shared = resesop.run(case_for(file)), resesop.load(tmp_path / "out" / file.stem)
        assert shared.summary["ranks"] == 2 and shared.summary["screened"] == (file.stem == "a")
        for key in "values", "sensitivity":
            fields = (getattr(each.fields["resistivity"], key) for each in (shared, alone))
            np.testing.assert_allclose(*fields, rtol=0.02)


def test_check_passes_and_a_damaged_file_ends_every_rank(tmp_path):
    case = save(tmp_path / "case.toml", ['model.type = "ert"', 'data.file = "line.ohm"'])
    save(tmp_path / "line.ohm", LINES)
    ran = cli("check", case, ranks=2)
    assert ran.returncode == 0 and ran.stdout.count("(ok)") == 2, ran.stderr
    save(tmp_path / "line.ohm", LINES[:-1])
    ran = cli("run", case, "--out", tmp_path / "out", ranks=2)
    assert ran.returncode == 2 and ran.stderr.count("announces") == 1


def test_the_demo_finds_the_clay_and_the_gravel(tmp_path):
    ran = cli("demo", "ert", "--out", tmp_path)
    assert ran.returncode == 0 and not ran.stderr, ran.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["relative_error"] < 0.3
    clay, soil, gravel = resesop.load(tmp_path).sample([[28, 98], [46, 97], [64, 95.5]])
    assert clay < 25 < 60 < soil < 110 < 200 < gravel
    sampled = cli("sample", tmp_path, save(tmp_path / "points.csv", ["x,y", "28,98"]))
    assert float(sampled.stdout.split(",")[-1]) == pytest.approx(clay) and not sampled.stderr
