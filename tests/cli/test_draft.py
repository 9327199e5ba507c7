"""`resesop init --mesh --data`. A draft that is filled in must give the table's readings."""

import tomllib
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy

from resesop import InputError
from resesop.case.loading import load_case
from resesop.cli.examples import EXAMPLES
from resesop.cli.starting import init
from resesop.families.points.readings import read_readings
from resesop.inputs.meshes import read_mesh

AQUIFER = EXAMPLES / "aquifer"
STEADY = {
    "model.type": "diffusion",
    "unknown.initial": 1,
    "experiment.source": 0,
    "experiment.dirichlet": {"boundary": 0},
}
TRANSIENT = STEADY | {"model.coefficients.s": 1, "experiment.initial": 0, "time.start": 0}
DATED = TRANSIENT | {"time.start": "2024-01-01T00:00", "time.unit": "h"}
PLACES = {"data.sensors": {"P 1": [1, 2], "P2": [3, 4]}}


@pytest.fixture
def draft(tmp_path, monkeypatch, capsys):
    """Draft a case for a table on a square without groups, and return what is printed."""
    monkeypatch.chdir(tmp_path)
    corners = [[0.0, 0, 0], [9, 0, 0], [9, 9, 0], [0, 9, 0]]
    meshio.write_points_cells("square.vtu", corners, [("triangle", [[0, 1, 2], [0, 2, 3]])])

    def write(table, **arguments):
        Path("d.csv").write_text(table.replace("|", "\n"))
        init(mesh=Path("square.vtu"), data=Path("d.csv"), **arguments)
        return " ".join(capsys.readouterr().out.split())

    return write


def readings(changes, case="case.toml"):
    loaded = load_case(case, changes)
    return read_readings(loaded, read_mesh(loaded.mesh.file))[0]


def test_the_aquifer_s_draft_becomes_the_example(tmp_path, capsys):
    init(mesh=AQUIFER / "site.msh", data=AQUIFER / "heads.csv", out=tmp_path)
    assert "west, east, rock" in capsys.readouterr().out
    file = tmp_path / "case.toml"
    drafted = tomllib.loads(file.read_text())["experiment"]
    assert [list(each["dirichlet"]) for each in drafted] == [["west", "east", "rock"]] * 6

    example = load_case(AQUIFER / "case.toml")
    changes = {"model.type": "diffusion", "unknown.initial": 2e-3, "unknown.length": 150}
    changes |= {f"experiment.{each.name}.source": each.source for each in example.experiment}
    changes |= {"experiment.dirichlet": {"west": 12, "east": 10}, "data.columns": None}
    assert load_case(file, changes).model_dump() == example.model_dump()


@pytest.mark.parametrize(
    ("table", "changes", "values", "said"),
    [
        ("x,y,value|1,2,5|3,4,6", STEADY, [5, 6], "no standard deviations"),
        ("1 2 5|3 4 6", STEADY, [5, 6], "no header"),
        ("Easting;Northing;Head (m)|1;2;5,5|3;4;6", STEADY, [5.5, 6], "'Head (m)' is taken to be"),
        ("x,y,T|m,m,K|1,2,5|3,4,6", STEADY, [5, 6], "'T' is taken to be 'value'"),
        ("x,y,time,value|1,2,7,5|3,4,7,6", STEADY, [5, 6], "columns x, y, value"),
        ("x,y,h|1,2,5|1,2,6", STEADY, [5, 6], "1 row(s) repeat"),
        ('Test,x,y,h|"a ""b"" #",1,2,5|2.0,1,2,6', STEADY, [5, 6], 'experiments a "b" #, 2'),
        ("x,y,h,Temp|1,2,5,9|3,4,6,8", STEADY | {"data.columns.value": "h"}, [5, 6], "h, Temp"),
        (
            "a,b,value|1,2,5|3,4,6",
            STEADY | {"data.columns.x": "a", "data.columns.y": "b"},
            [5, 6],
            "coordinate y, from: a, b",
        ),
        (
            "Pump,x,y,h|A,1,2,5|A,3,4,6|B,1,2,7|B,3,4,8",
            STEADY | {"data.columns.experiment": "Pump"},
            [5, 6, 7, 8],
            "experiments A, B",
        ),
        ("x,y,h,Error %|1,2,5,1|3,4,6,2", STEADY | {"data.columns.sigma": None}, [5, 6], "Error %"),
        ("x,y,t,T|1,2,1,5|1,2,2,6", TRANSIENT, [5, 6], "time.start"),
        ("Elapsed (s),P 1,P2|1,5,6|2,7,8", TRANSIENT | PLACES, [5, 6, 7, 8], "P 1, P2"),
        (
            "Well,Date,Time,Level|P 1,2024-01-01,01:00,5|P2,2024-01-02,01:00,6",
            DATED | PLACES,
            [5, 6],
            "time.unit",
        ),
    ],
)
def test_exactly_what_only_the_user_knows_is_left_open(draft, table, changes, values, said):
    printed = draft(table)
    assert said in printed
    assert readings(changes).values.tolist() == values
    for key in changes:
        assert key in printed
        with pytest.raises(InputError, match="FILL IN"):
            load_case("case.toml", {other: changes[other] for other in changes if other != key})


def test_a_column_of_errors_is_taken_if_its_unit_fits(draft):
    draft("x,y,h (m),Std dev (m)|1,2,5,0.1|3,4,6,0.2")
    assert readings(STEADY).sigma.tolist() == [0.1, 0.2]


def test_a_matlab_file_may_hold_other_variables(draft):
    scipy.io.savemat("d.mat", {"x": [1, 3], "y": [2, 4], "h": [5, 6], "n": 2, "M": np.eye(3)})
    init(mesh=Path("square.vtu"), data=Path("d.mat"))
    assert readings(STEADY).values.tolist() == [5, 6]


def test_places_outside_the_mesh_are_reported(draft):
    assert "1 of the table's 2 places lie outside" in draft("x,y,value|1,2,5|300,4,6")


def test_paths_hold_through_a_linked_folder_and_after_a_move(draft, tmp_path):
    Path("deep/down").mkdir(parents=True)
    Path("link").symlink_to("deep/down")
    draft("x,y,value|1,2,5", out=Path("link/new"))
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name} moved"))
    assert readings(STEADY, moved / "link/new/case.toml").path == moved / "d.csv"


@pytest.mark.parametrize(
    ("table", "message"),
    [("x,y,value", "no rows"), ("x,y,h,h|1,2,3,4", "two columns"), ("x,y,value|1,2", "2 cell")],
)
def test_a_bad_table_leaves_nothing(draft, table, message):
    with pytest.raises(InputError, match=message):
        draft(table, out=Path("new"))
    assert not Path("new").exists()


def test_nothing_is_overwritten(draft):
    Path("case.toml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        draft("x,y,value|1,2,5")
    assert Path("case.toml").read_text() == "mine"


@pytest.mark.parametrize(("name", "given"), [(None, ["mesh"]), ("bump", ["mesh", "data"])])
def test_mesh_and_data_go_together_and_without_an_example(name, given):
    with pytest.raises(InputError, match="both --mesh and --data"):
        init(name, **dict.fromkeys(given, Path("file")))
