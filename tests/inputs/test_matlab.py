import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from resesop.errors import InputError
from resesop.inputs.matlab import read_variables

MATRIX = np.array([[1.0, 0, 3], [0, 5, 6]])
VARIABLES = {"dense": MATRIX, "sparse": csc_array(MATRIX), "wave": MATRIX * 1j, "name": "well"}


def save_hdf5(path):
    """Write VARIABLES and a cell array in the layout of MATLAB 7.3."""

    def text(group, name, string):
        group[name] = np.array([[ord(letter)] for letter in string], dtype=np.uint16)
        group[name].attrs["MATLAB_class"] = np.bytes_("char")
        return group[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        file["dense"] = MATRIX.T
        file["wave"] = np.rec.fromarrays([0 * MATRIX.T, MATRIX.T], names="real,imag")
        group, sparse = file.create_group("sparse"), VARIABLES["sparse"]
        group.update(
            data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8")
        )
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        text(file, "name", "well")
        cells = [[text(file.require_group("#refs#"), name, name) for name in ("a", "bc")]]
        file["names"] = np.array(cells, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=["4", "5", "7", "7.3"])
def path(request, tmp_path):
    path = tmp_path / "données 1.mat"
    if request.param == "7.3":
        save_hdf5(path)
    elif request.param == "4":
        savemat(path, VARIABLES, format="4")
    else:
        names = np.array(["a", "bc"], dtype=object)
        savemat(path, VARIABLES | {"names": names}, do_compression=request.param == "7")
    return path


def test_every_version_gives_the_same_arrays(path, request):
    expected = {"dense": MATRIX, "sparse": MATRIX, "wave": MATRIX * 1j, "name": ["well"]}
    if request.node.callspec.params["path"] != "4":
        expected["names"] = ["a", "bc"]
    np.testing.assert_equal(read_variables(path), expected)


def test_a_truncated_file_is_refused(path):
    data = path.read_bytes()
    for length in (0, 10, 100, len(data) // 2 + 1, len(data) - 9):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="cut short"):
            read_variables(path)


def test_a_struct_is_skipped_with_a_warning(tmp_path, caplog):
    savemat(tmp_path / "a.mat", {"x": 1.0, "setup": {"gain": 2}})
    assert list(read_variables(tmp_path / "a.mat")) == ["x"]
    assert "so not setup." in caplog.text


def test_a_huge_array_in_a_small_file_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("Uel", shape=(10**6, 10**6), dtype=float, chunks=(10, 10))
    with pytest.raises(InputError, match="Uel has more than"):
        read_variables(tmp_path / "a.mat")
