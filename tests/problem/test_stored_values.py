"""Cases that take values from tables and rasters."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest

import resesop
from pde_models.fem.domain import Domain
from pde_models.geometry.shapes import box, disk
from resesop import InputError
from resesop.case.values import FieldFile
from resesop.problem.profiles import Profiles
from resesop.problem.stored import stored_formulas
from resesop.results.result import RecoveredField
from resesop.results.sampling import pixel_axes, rasterize
from support import cli
from support.catalogue import case
from support.derivatives import build
from support.mesh_files import SQUARE, WRITERS
from support.runs import write_case


def test_a_series_acts_like_its_formula_as_a_source_and_on_the_boundary(tmp_path):
    (tmp_path / "log.csv").write_text("time,pump,level\n0,0,1\n0.3,3,1.6\n0.3,0,1.6\n1,0,3\n")

    def readings(source, level):
        experiment = {"source": source, "dirichlet": {"left": level}}
        time = {"end": 1, "steps": 4}
        table = case({"type": "diffusion"}, {"initial": 1}, experiment, time=time, sensors=2)
        return build(table).problem.data.array.copy()

    logged = readings(*({"file": tmp_path / "log.csv", "name": name} for name in ("pump", "level")))
    assert logged == pytest.approx(readings("where(t < 0.3, 10*t, 0)", "1 + 2*t"), rel=1e-5)


@pytest.mark.parametrize("mesh", [box([3], [2]), disk(8), box([2, 2, 2], [1, 2, 3])], ids="123")
def test_an_exported_field_reads_back(tmp_path, mesh):
    values = 4 + mesh.points @ [1, 2, 3][: mesh.dimension]
    field = RecoveredField(
        name="k", location="node", values=values, initial=values, logarithmic=False
    )
    pixels, error = (200, 0.04) if mesh.dimension == 2 else (5, 1e-9)
    np.save(tmp_path / "k.npy", rasterize(mesh, field, pixel_axes(mesh, pixels)))
    formula = Profiles(Domain(MPI.COMM_SELF, mesh)).of(FieldFile(file=tmp_path / "k.npy"))
    assert formula.at(mesh.points, 0.0) == pytest.approx(values, abs=error)
    assert formula.at(mesh.points[:0], 0.0).shape == (0,)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("k.csv", {"component": 0}, "a table, for which component has no meaning"),
        ("k.npy", {"columns": {"x": "a"}}, "an array, for which columns has no meaning"),
        ("k.npy", {"bounds": [[1, 0], [0, 1]]}, "smaller number first"),
        ("k.npy", {}, "not an array"),
        ("k.tif", {}, "Convert it to an ESRI ASCII grid"),
        ("k.csv", {}, "cannot depend on time"),
    ],
)
def test_a_value_that_does_not_fit_its_file_is_named(tmp_path, name, keys, message):
    (tmp_path / name).write_text("time,k\n0,1\n1,2\n")
    with pytest.raises(InputError, match=message):
        build(case({"type": "diffusion"}, {"initial": {"file": tmp_path / name} | keys}, {}))


@pytest.mark.parametrize("name", ["binary41.msh", "binary.vtu", "text.vtk", "heavy.xdmf"])
def test_a_vector_field_is_taken_whole_or_by_component(tmp_path, name):
    cells = [("triangle", np.array([[0, 1, 2], [0, 2, 3]]))]
    nodal, by_cell = np.multiply(SQUARE, [1.0, 2.0, 0.0]), np.array([[1.0, 2, 3], [1, 2, 3]])
    WRITERS[name](str(tmp_path / name), meshio.Mesh(SQUARE, cells, {"w": nodal}, {"q": [by_cell]}))
    domain = Domain(MPI.COMM_SELF, box([2, 2], [1, 1]))

    def values(**keys):
        formulas = stored_formulas(FieldFile(file=tmp_path / name, **keys), domain, None)
        return [formula.at(np.array([[0.25, 0.75]]), 0.0)[0] for formula in formulas]

    assert values(name="w") == pytest.approx([0.25, 1.5])
    assert values(name="w", component=1) == pytest.approx([1.5])
    assert values(name="q") == [1, 2, 3]
    with pytest.raises(InputError, match="none is number 3"):
        values(name="w", component=3)
    with pytest.raises(InputError, match="from component = 0 to 1"):
        Profiles(domain).of(FieldFile(file=tmp_path / name, name="w"))


def test_points_on_two_ranks(tmp_path):
    unknown, solver = {"initial": {"file": "k.csv"}}, {"max_iterations": 0}
    path = write_case(tmp_path / "case.toml", unknown=unknown, solver=solver)
    (tmp_path / "k.csv").write_text("x,y,k\n0,0,1\n1,0,2\n0,1,1\n1,1,2\n")
    assert cli("run", path, "--out", tmp_path / "out", ranks=2).returncode == 3
    result = resesop.load(tmp_path / "out")
    assert result.fields["c"].initial == pytest.approx(1 + result.mesh.points[:, 0])

    (tmp_path / "k.csv").write_text("x,y,k\n0,0,1\n1,0,2\n0,1,1\n1,0.8,2\n")
    done = cli("run", path, "--out", tmp_path / "short", ranks=2)
    assert done.returncode == 2 and "does not reach the point" in done.stderr
