"""Valid files of other programs are read, or refused by the name of what is not supported."""

import gzip
from pathlib import Path

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes
from resesop.errors import InputError
from resesop.inputs.meshes import read_field, read_mesh
from support.mesh_files import SQUARE, TWO_TRIANGLES, write_text

FILES = Path(__file__).parent / "files"


def volumes(mesh):
    return pytest.approx({k: cell_volumes(mesh)[cells].sum() for k, cells in mesh.regions.items()})


def is_left_side(mesh, name):
    points = mesh.points[boundary_facets(mesh, name)]
    return not points[..., 0].any() and np.ptp(points[..., 1], axis=1).sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "regions", "left"),
    [
        ("gmsh_40.msh", {"body": 2}, "left"),
        ("parametric_text.msh", {"body": 2}, "left"),
        ("parametric_binary.msh", {"body": 2}, "left"),
        ("gmsh_binary.vtk", {"5": 2}, "7"),
        ("gmsh_large.bdf", {"5": 2}, "7"),
        ("netgen_2404.vol", {"clay": 1, "sand": 1}, "left"),
        ("netgen_2608.vol", {"clay": 1, "sand": 1}, "6"),
        ("dolfin_ascii.xdmf", {"1": 7 / 12, "2": 5 / 12}, "7"),
        ("dolfin_domains.xml", {"1": 7 / 12, "2": 5 / 12}, "7"),
        ("mixed-with-vertex.xdmf", {"5": 0.5, "6": 0.5}, "2"),
        ("attributes_text.vtk", {"1": 1, "2": 1}, None),
        ("attributes_binary.vtk", {"1": 1, "2": 1}, None),
        ("structured.vtk", {"1": 1, "2": 1}, None),
        ("strings.vtu", {"1": 1, "2": 1}, None),
    ],
)
def test_regions_and_boundary_groups(caplog, name, regions, left):
    mesh = read_mesh(FILES / name)
    assert volumes(mesh) == regions
    assert left is None or is_left_side(mesh, left)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lz4.vtu", "vtkLZ4DataCompressor"),
        ("cubic-tets.vtu", "tetrahedron cells of 20 nodes"),
        ("voxels.vtu", "VTK's type 11"),
        ("strings.vtk", "array of the type string"),
    ],
)
def test_what_is_not_supported_is_named(name, cause):
    with pytest.raises(InputError, match=cause) as error:
        read_mesh(FILES / name)
    assert "damaged" not in str(error.value)


def test_a_gmsh_version_with_more_digits(tmp_path):
    text = (FILES / "parametric_text.msh").read_text().replace("2.2 0 8", "2.200000 0 8")
    assert volumes(read_mesh(write_text(tmp_path / "m.msh", text))) == {"body": 2}


def test_netgen_boundaries_of_one_name_are_one_group_also_when_zipped(tmp_path):
    (tmp_path / "m.vol.gz").write_bytes(gzip.compress((FILES / "netgen_2608.vol").read_bytes()))
    mesh = read_mesh(tmp_path / "m.vol.gz")
    counts = {name: len(facets) for name, facets in mesh.facet_groups.items()}
    assert counts == {"wall": 4, "right side": 1, "left": 1, "joint": 1}
    assert "wall" not in mesh.boundary_numbers.values()
    assert not mesh.point_groups


def test_dolfinx_tags_in_ascii_are_groups_and_a_function_of_whole_numbers_is_not(tmp_path):
    square = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    square.topology.create_connectivity(1, 2)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("DG", 0)), name="k")
    function.x.array[:] = 4
    encoding = dolfinx.io.XDMFFile.Encoding.ASCII
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w", encoding) as file:
        file.write_mesh(square)
        for dimension, limit, tag in [(2, 0.6, 3), (1, 0.1, 7)]:
            found = dolfinx.mesh.locate_entities(square, dimension, lambda x, a=limit: x[0] < a)
            tags = dolfinx.mesh.meshtags(square, dimension, found, np.full_like(found, tag))
            tags.name = f"tags{dimension}"
            file.write_meshtags(tags, square.geometry)
        file.write_function(function)
    mesh, values, _ = read_field(tmp_path / "m.xdmf")
    assert volumes(mesh) == {"3": 0.5}
    assert is_left_side(mesh, "7")
    assert values.tolist() == [4] * 8


def test_a_time_series_that_precedes_its_mesh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # meshio writes the arrays into the working folder
    with meshio.xdmf.TimeSeriesWriter("m.xdmf") as writer:
        writer.write_points_cells(np.array(SQUARE), meshio.Mesh(SQUARE, TWO_TRIANGLES).cells)
        for time in (0, 1):
            writer.write_data(time, cell_data={"k": [np.array([1.5, 2.5]) + time]})
    assert read_field("m.xdmf")[1].tolist() == [2.5, 3.5]


def test_a_mixed_topology_of_second_order(tmp_path):
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5]]
    cells = [("triangle6", [range(6)]), ("line3", [[2, 0, 5]])]
    meshio.Mesh(np.array(points), cells, cell_data={"t": [[1], [7]]}).write(tmp_path / "m.xdmf")
    mesh = read_mesh(tmp_path / "m.xdmf")
    assert (mesh.degree, volumes(mesh)) == (2, {"1": 0.5})
    assert is_left_side(mesh, "7")
