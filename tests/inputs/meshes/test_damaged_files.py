import shutil

import h5py
import meshio
import pytest

from pde_models.geometry.shapes import box
from resesop.errors import InputError
from resesop.inputs.meshes import read_mesh
from support.mesh_files import (
    FIRST_ORDER_WRITERS,
    SAMPLES,
    SQUARE,
    TWO_TRIANGLES,
    to_meshio,
)


@pytest.mark.parametrize("name", FIRST_ORDER_WRITERS)
def test_truncated_files_are_refused_without_printing(tmp_path, capfd, name):
    path = tmp_path / name
    FIRST_ORDER_WRITERS[name](str(path), to_meshio(box([4, 4], [1, 1])))
    whole = path.read_bytes()
    capfd.readouterr()
    for fraction in (0, 0.1, 0.4, 0.6, 0.9):
        part = whole[: int(fraction * len(whole))]
        # Abaqus has no counts, so only a cut within a line can be detected.
        path.write_bytes(part.rpartition(b",")[0] if name == "deck.inp" else part)
        with pytest.raises(InputError, match=name):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("text22.msh", b"$Nodes\n4", b"$Nodes\n1000000000"),
        ("binary22.msh", b"$Nodes\n4", b"$Nodes\n1000000000"),
        ("binary.vtu", b'Points="4"', b'Points="1000000000"'),
        ("text.vtk", b"POINTS 4", b"POINTS 1000000000"),
        ("inline.xdmf", b'"4 3"', b'"1000000000 3"'),
        ("text.mesh", b"Vertices\n4", b"Vertices\n1000000000"),
    ],
)
def test_a_header_that_claims_a_billion_nodes(tmp_path, name, old, new):
    path = tmp_path / name
    FIRST_ORDER_WRITERS[name](str(path), meshio.Mesh(SQUARE, TWO_TRIANGLES))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match="cut short or damaged"):
        read_mesh(path)


def test_an_hdf5_array_that_claims_a_billion_nodes(tmp_path):
    path = shutil.copy(SAMPLES / "quarter_pipe.med", tmp_path)
    with h5py.File(path, "r+") as file:
        [mesh] = file["ENS_MAA"].values()
        [step] = mesh.values()
        del step["NOE/COO"]
        step["NOE"].create_dataset("COO", (3 * 10**9,), "f8")
    with pytest.raises(InputError, match="3,000,000,000 numbers"):
        read_mesh(path)


def test_wrong_paths_are_explained(tmp_path):
    meshio.Mesh(SQUARE, TWO_TRIANGLES).write(tmp_path / "alone.xdmf")
    (tmp_path / "alone.h5").unlink()
    for path, message in [
        (tmp_path / "absent.med", "does not exist"),
        (tmp_path, "is a folder"),
        (SAMPLES / "two_layers.geo", "Mesh it first"),
        (tmp_path / "alone.xdmf", "alone.h5, which is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            read_mesh(path)
