"""DOLFIN XML, Exodus, Nastran and TetGen: what meshio alone would refuse, drop or misread."""

import meshio
import netCDF4
import numpy as np
import pytest

from pde_models.geometry.groups import boundary_facets, cell_volumes, region_cells
from pde_models.geometry.shapes import box
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from resesop.inputs.meshes.included import included_files
from support.mesh_files import SQUARE, TWO_TRIANGLES, to_meshio, write_text


def facets(mesh, name):
    return sorted(np.sort(boundary_facets(mesh, name)).tolist())


def regions(mesh):
    return {name: cells.tolist() for name, cells in mesh.regions.items()}


@pytest.mark.parametrize("name", ["m.xml", "m.e", "m.bdf", "m.vol", "m.node"])
def test_what_meshio_writes_is_read_and_its_beginning_is_refused(tmp_path, name):
    cube, path = box([2, 1, 1], [2, 1, 1]), tmp_path / name
    to_meshio(cube).write(path)
    mesh = read_mesh(path)
    assert np.array_equal(mesh.points, cube.points)
    assert np.array_equal(np.sort(mesh.cells), np.sort(cube.cells))
    whole = path.read_bytes()
    for fraction in (0, 0.3, 0.6, 0.9):
        path.write_bytes(whole[: int(fraction * len(whole))])
        with pytest.raises(InputError, match=name):
            read_mesh(path)


def mesh_function(path, dimension, values):
    rows = "".join(f'<entity index="{k}" value="{value}"/>' for k, value in enumerate(values))
    header = f'<mesh_function type="uint" dim="{dimension}" size="{len(values)}">'
    return write_text(path, f"<dolfin>{header}{rows}</mesh_function></dolfin>")


def test_dolfin_takes_its_own_mesh_functions_from_the_folder(tmp_path):
    for name in ("m.xml", "m_fine.xml"):
        meshio.Mesh(SQUARE, TWO_TRIANGLES).write(tmp_path / name)
    mesh_function(tmp_path / "m_fine_regions.xml", 2, [8, 9])
    cells = mesh_function(tmp_path / "m_physical_region.xml", 2, [4, 5])
    assert regions(read_mesh(tmp_path / "m.xml")) == {"4": [0], "5": [1]}
    assert included_files(tmp_path / "m.xml") == [cells.resolve()]
    with pytest.raises(InputError, match="holds no DOLFIN mesh"):
        read_mesh(cells)


@pytest.mark.parametrize("numbering", ["sorted", "by cells", "unknown"])
def test_dolfin_facets_are_used_only_if_their_numbering_is_certain(tmp_path, caplog, numbering):
    square = box([4, 4], [1, 1])
    to_meshio(square).write(tmp_path / "m.xml")
    listed = np.sort(square.cells)[:, [[1, 2], [0, 2], [0, 1]]].reshape(-1, 2).tolist()
    edges = list(dict.fromkeys(map(tuple, listed)))
    if numbering != "by cells":
        edges.sort(key=None if numbering == "sorted" else sum)
    tags = np.where(square.points[np.array(edges), 0].any(axis=1), 0, 7)
    mesh_function(tmp_path / "m_facet_region.xml", 1, tags)
    mesh = read_mesh(tmp_path / "m.xml")
    if numbering == "unknown":
        assert not mesh.facet_groups
        assert "'facet_region', which is left out" in caplog.text
    else:
        assert facets(mesh, "7") == facets(square, "left")
        assert len(facets(mesh, "0")) == 12


def write_exodus(path, points, blocks, side_sets=(), node_sets=(), title=""):
    """Write blocks (number, name, type, cells), side sets (number, name, cells, sides) and node
    sets (number, name, nodes). All is counted from 1."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(key, values, kind="i4", first=None):
            names = [first or f"{key}_0", f"{key}_1"][: np.ndim(values)]
            for name, length in zip(names, np.shape(values), strict=True):
                if name not in file.dimensions:
                    file.createDimension(name, length)
            file.createVariable(key, kind, names)[:] = values

        file.title = title
        file.createDimension("num_dim", len(points[0]))
        for axis, values in zip("xyz", np.transpose(points), strict=False):
            put(f"coord{axis}", values, "f8", "num_nodes")
        for kind, count, keys, groups in [
            ("eb", "num_el_blk", [None, "connect"], blocks),
            ("ss", "num_side_sets", ["elem_ss", "side_ss"], side_sets),
            ("ns", "num_node_sets", ["node_ns"], node_sets),
        ]:
            if groups:
                put(f"{kind}_prop1", [group[0] for group in groups], first=count)
                names = np.array([group[1] for group in groups], "S8")
                put(f"{kind}_names", names.view("S1").reshape(-1, 8), "S1", count)
            for index, group in enumerate(groups, 1):
                for key, values in zip(keys, group[2:], strict=True):
                    if key:
                        put(f"{key}{index}", values)
        for index, block in enumerate(blocks, 1):
            file[f"connect{index}"].elem_type = block[2]
    return path


@pytest.mark.parametrize(
    ("axes", "title", "sides"), [(2, "", [1, 3]), (3, "", [1, 3]), (3, "cubit(a.g)", [3, 5])]
)
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, axes, title, sides):
    blocks = [(10, "clay", "tri3", [[1, 2, 3]]), (20, "", "TRI", [[1, 3, 4]])]
    node_sets = [(1, "", [3, 4]), (2, "", [2, 3]), (3, "well", [3])]
    points = np.array(SQUARE)[:, :axes]
    path = write_exodus(
        tmp_path / "m.e", points, blocks, [(1, "corner", [1, 2], sides)], node_sets, title
    )
    mesh = read_mesh(path)
    assert regions(mesh) == {"clay": [0], "20": [1]}
    assert region_cells(mesh, "10").tolist() == [0]
    assert facets(mesh, "corner") == facets(mesh, "1") == [[0, 1], [0, 3]]
    assert (facets(mesh, "nodeset:1"), facets(mesh, "2")) == ([[2, 3]], [[1, 2]])
    assert mesh.point_groups["well"].tolist() == [2]


def test_exodus_lists_a_hexahedrons_upright_edges_before_its_top_ones(tmp_path):
    corners = np.array([[x, y, z] for z in (0, 1) for x, y, _ in SQUARE])
    edges = [
        list(map(int, edge))
        for edge in ["01", "12", "23", "30", "04", "15", "26", "37", "45", "56", "67", "74"]
    ]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    blocks, sets = [(1, "", "HEX20", [range(1, 21)])], [(7, "", [1], [4])]
    mesh = read_mesh(write_exodus(tmp_path / "m.exo", points, blocks, sets))
    assert cell_volumes(mesh) == pytest.approx([1])
    assert facets(mesh, "7") == [[0, 3, 4, 7]]
    with pytest.raises(InputError, match="WEDGE with 6 nodes"):
        read_mesh(write_exodus(tmp_path / "m.g", points, [(1, "", "WEDGE", [range(1, 7)])]))


NASTRAN = """SOL 153
CEND
begin bulk
include 'nodes.dat'
GRID           3              1.   10.-1 $ a comment, with a comma
grid,4,,,1.D0
CTRIA3*               11               5               1               2*A
*A                     3
CTRIA3\t12\t6\t1\t3\t4\t30.
CROD,13,7,4,1
CBUSH,14,8,1,3
DEQATN  1       F(A,B)=A*B
{}
ENDDATA"""


@pytest.fixture
def nastran(tmp_path):
    def read(more=""):
        write_text(tmp_path / "nodes.dat", "GRID,1\nGRID,2,0,1.,0.,0.\n")
        text = NASTRAN.format(more)
        return read_mesh(write_text(tmp_path / "m.bdf", text))

    return read


def test_nastran_in_all_its_layouts(nastran, tmp_path, caplog):
    mesh = nastran()
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert regions(mesh) == {"5": [0], "6": [1]}
    assert (list(mesh.facet_groups), facets(mesh, "7")) == (["7"], [[0, 3]])
    assert included_files(tmp_path / "m.bdf") == [(tmp_path / "nodes.dat").resolve()]
    assert not caplog.messages
    nastran("RBE2,20,1,123,3")
    assert "RBE2, which the model ignores" in caplog.text


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("CORD2C,3\nGRID,5,3,1.,90.", "coordinate system 3"),
        ("CORD2R,3\nGRDSET,,3", "coordinate system 3"),
        ("CQUADX,15,1,1,2,3,4", "type CQUADX"),
        ("GRID,5,,2.\n=,*1,=,*1.", "repeats cards"),
        ("CTRIA3,15,1,1,2,9", "GRID 9"),
    ],
)
def test_nastran_cards_that_change_the_mesh_are_refused(nastran, more, message):
    with pytest.raises(InputError, match=message):
        nastran(more)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [(".edge", "2 1\n0 3 0 7\n1 0 2 0"), (".poly", "0 2 0 1\n1 1\n0 3 0 7\n0")],
)
def test_triangle_with_attributes_and_markers(tmp_path, suffix, text):
    nodes = "# a square\n4 2 1 1\n0 0 0 .5 1\n1\t1 0 .5 1 # a corner\n\n2 1 1 .5 0\n3 0 1 .5 0\n"
    texts = {".node": nodes, suffix: text}
    files = [write_text(tmp_path / f"m.1{key}", each).resolve() for key, each in texts.items()]
    path = write_text(tmp_path / "m.1.ele", "2 3 1\n0 0 1 2 4.0\n1 0 2 3 5\n")
    mesh = read_mesh(path)
    assert regions(mesh) == {"4": [0], "5": [1]}
    assert (facets(mesh, "7"), facets(mesh, "1")) == ([[0, 3]], [[0, 1]])
    assert included_files(path) == files
    files[0].unlink()
    with pytest.raises(InputError, match=r"needs m\.1\.node"):
        read_mesh(path)


def test_tetgen_with_marked_faces(tmp_path):
    write_text(tmp_path / "m.node", "4 3 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n")
    write_text(tmp_path / "m.face", "1 1\n1 1 3 4 7 1 -1\n")
    mesh = read_mesh(write_text(tmp_path / "m.ele", "1 4 0\n1 1 2 3 4\n"))
    assert facets(mesh, "7") == [[0, 2, 3]]
