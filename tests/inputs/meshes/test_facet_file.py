"""Tags of the boundary in a second file."""

from mpi4py import MPI

import h5py
import meshio
import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.groups import boundary_facets
from pde_models.geometry.reference import element_of
from pde_models.geometry.shapes import box
from resesop.errors import InputError
from resesop.inputs.meshes import read_facets, read_mesh
from support.mesh_files import write_text

MESH = box([3, 2], [1, 1])
EDGES = np.unique(np.sort(MESH.cells[:, element_of(MESH).facets].reshape(-1, 2)), axis=0)
ON_LEFT = (MESH.points[EDGES, 0] == 0).all(axis=1)


def assert_is_left(mesh, name="1"):
    corners = mesh.points[boundary_facets(mesh, name)]
    assert len(corners) == len(
        box([3, 2, 2][: mesh.dimension], [1] * mesh.dimension).facet_groups["left"]
    )
    assert not corners[..., 0].any()


def write_lines(folder, points=MESH.points, lines=EDGES[ON_LEFT], **data):
    data = data or {"name_to_read": [np.ones(len(lines), int)]}
    meshio.Mesh(points, [("line", lines)], cell_data=data).write(folder / "facets.xdmf")
    return folder / "facets.xdmf"


def write_legacy(folder, edges, tags, inline, with_cells):
    """Write the layout of legacy FEniCS: a MeshValueCollection has the cells in a first grid."""
    arrays, storage = [], "XML" if inline else "HDF"

    def item(values):
        arrays.append(values)
        shape = " ".join(map(str, values.shape))
        text = " ".join(map(str, values.ravel())) if inline else f"f.h5:/{len(arrays)}"
        return f'<DataItem Dimensions="{shape}" Format="{storage}">{text}</DataItem>'

    geometry, first = f'<Geometry GeometryType="XY">{item(MESH.points)}</Geometry>', ""
    if with_cells:
        cells = f'<Topology TopologyType="Triangle">{item(MESH.cells)}</Topology>'
        first = f"<Grid>{cells}{geometry}</Grid>"
        geometry = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    text = (
        f'<Xdmf Version="3.0"><Domain>{first}<Grid>'
        f'<Topology TopologyType="PolyLine" NodesPerElement="2">{item(edges)}</Topology>{geometry}'
        f'<Attribute Name="f" Center="Cell">{item(tags[:, None])}</Attribute>'
        "</Grid></Domain></Xdmf>"
    )
    with h5py.File(folder / "f.h5", "w") as file:
        file.update({str(number): values for number, values in enumerate(arrays, start=1)})
    return write_text(folder / "f.xdmf", text)


@pytest.mark.parametrize("inline", [True, False])
def test_the_files_of_legacy_fenics(tmp_path, inline):
    ones = np.ones(2, np.uint64)
    assert_is_left(read_facets(write_legacy(tmp_path, EDGES[ON_LEFT], ones, inline, True), MESH))
    for default in np.uint64(2**64 - 1), np.uint64(0):
        tags = np.where(ON_LEFT, ones[0], default)
        mesh = read_facets(write_legacy(tmp_path, EDGES, tags, inline, False), MESH)
        assert_is_left(mesh)
    assert len(boundary_facets(mesh, "0")) == 8  # the rest of the boundary, and nothing inside


@pytest.mark.parametrize("cells", [[3], [3, 2], [3, 2, 2]], ids=len)
def test_the_files_of_dolfinx_whose_nodes_are_in_another_order(tmp_path, cells):
    import basix.ufl
    import dolfinx

    ours, facet = box(cells, [1] * len(cells)), len(cells) - 1
    element = basix.ufl.element("P", ours.cell_type, 1, shape=(len(cells),))
    theirs = dolfinx.mesh.create_mesh(MPI.COMM_SELF, ours.cells, e=element, x=ours.points)
    left = dolfinx.mesh.locate_entities_boundary(theirs, facet, lambda x: x[0] == 0)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "f.xdmf", "w") as file:
        file.write_mesh(theirs)
        file.write_meshtags(dolfinx.mesh.meshtags(theirs, facet, left, 1), theirs.geometry)
    assert_is_left(read_facets(tmp_path / "f.xdmf", ours))
    assert_is_left(read_facets(tmp_path / "f.xdmf", read_mesh(tmp_path / "f.xdmf")))


def test_nodes_are_matched_by_rounded_coordinates(tmp_path):
    points = np.pad(MESH.points[::-1], ((0, 0), (0, 1))).astype(np.float32)
    mesh = read_facets(write_lines(tmp_path, points, len(points) - 1 - EDGES[ON_LEFT]), MESH)
    assert_is_left(mesh)
    with pytest.raises(InputError, match="another of that name"):
        read_facets(write_lines(tmp_path, lines=EDGES[:1]), mesh)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"points": 1000 * MESH.points}, "does not fit the mesh: 2 of its 2"),
        ({"lines": [[0, 4], [0, 8]]}, r"1 of its 2 .* near \(0, 0.5\)"),
        ({"points": MESH.points[:, [0, 1, 1]]}, "which is 2D"),
        ({"length": [[0.5, 0.5]]}, "no lines with integer tags"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_facets(write_lines(tmp_path, **changes), MESH)


def test_a_mesh_without_groups_names_the_key(tmp_path):
    meshio.Mesh(MESH.points, [("triangle", MESH.cells)]).write(tmp_path / "mesh.xdmf")
    with pytest.raises(ModelError, match=r"mesh\.facets"):
        boundary_facets(read_mesh(tmp_path / "mesh.xdmf"), "1")
