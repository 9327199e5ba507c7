"""The variables of MATLAB files, versions 4 to 7.3."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from resesop.errors import InputError
from resesop.inputs.text import read_bytes

log = logging.getLogger(__name__)

MAX_ENTRIES = 200_000_000
"""A small compressed or sparse file can expand to more numbers than fit in memory."""

_HDF5_SIGNATURE = b"\x89HDF"
_HDF5_OFFSETS = (0, 512)  # of the signature, in Octave's and in MATLAB's files


def is_matlab(path: Path) -> bool:
    """Recognize a MATLAB file by its suffix or its header."""
    return path.suffix.lower() == ".mat" or read_bytes(path, 19)[10:] == b" MAT-file"


def read_variables(path: Path) -> dict[str, np.ndarray]:
    """Return the numeric and text variables; structs, objects and other cell arrays are left out.

    Numbers are dense and have the shape that MATLAB shows. Text, whether a character matrix or a
    cell array of character vectors, is a one-dimensional array of str.
    """
    start = read_bytes(path, 1024)
    is_hdf5 = any(start.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS)
    try:
        variables = _read_hdf5(path) if is_hdf5 else _read_classic(path)
    except InputError:
        raise
    except Exception as error:  # Both libraries fail on damaged files in many undocumented ways.
        raise InputError(
            f"{path} is cut short, damaged or not a MATLAB file ({error}). "
            "Copy it again, or save it again with save(name, '-v7')."
        ) from None
    if unread := [name for name, array in variables.items() if array is None]:
        log.warning(
            "%s: only arrays of numbers or characters are read, so not %s.", path, ", ".join(unread)
        )
    return {name: array for name, array in variables.items() if array is not None}


def _read_classic(path: Path) -> dict[str, np.ndarray | None]:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    def convert(name: str, value: Any) -> np.ndarray | None:
        if issparse(value):
            _check_size(path, name, value.shape)
            return value.toarray()
        if value is None:  # An empty struct.
            return None
        if value.dtype.kind == "U":
            return np.strings.rstrip(value.ravel())
        if value.dtype.kind == "O":
            return _cells_as_strings([convert(name, cell) for cell in value.ravel(order="F")])
        return value if value.dtype.kind in "biufc" else None

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        variables = loadmat(file)
    return {name: convert(name, value) for name, value in variables.items() if name[:2] != "__"}


def _read_hdf5(path: Path) -> dict[str, np.ndarray | None]:
    import h5py
    from scipy.sparse import csc_array

    def convert(name: str, node: Any) -> np.ndarray | None:
        if "MATLAB_sparse" in node.attrs:
            starts = node["jc"][()]
            shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
            _check_size(path, name, shape)
            if "data" not in node:
                return np.zeros(shape)
            matrix = csc_array((_join_complex(node["data"][()]), node["ir"][()], starts), shape)
            matrix.check_format()
            return matrix.toarray()
        if not isinstance(node, h5py.Dataset) or "MATLAB_object_decode" in node.attrs:
            return None
        is_text = node.attrs.get("MATLAB_class") in (b"char", "char")
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0, dtype=str) if is_text else np.empty((0, 0))
        _check_size(path, name, node.shape)
        # MATLAB stores columns first, so HDF5 sees the axes in reverse.
        array = np.atleast_2d(_join_complex(np.asarray(node[()]))).T
        if is_text:
            return np.array(
                [row.astype("<u2").tobytes().decode("utf-16-le").rstrip() for row in array]
            )
        if h5py.check_ref_dtype(node.dtype):
            return _cells_as_strings(
                [convert(name, node.file[cell]) for cell in array.ravel(order="F")]
            )
        return array if array.dtype.kind in "biufc" else None

    with h5py.File(path, "r", locking=False) as file:
        return {name: convert(name, node) for name, node in file.items() if name[0] != "#"}


def _join_complex(array: np.ndarray) -> np.ndarray:
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _cells_as_strings(cells: list[np.ndarray | None]) -> np.ndarray | None:
    texts = [
        cell for cell in cells if cell is not None and cell.dtype.kind == "U" and cell.size < 2
    ]
    return np.array(["".join(text) for text in texts], str) if len(texts) == len(cells) else None


def _check_size(path: Path, name: str, shape: tuple[int, ...]) -> None:
    if np.prod(shape, dtype=float) > MAX_ENTRIES:
        raise InputError(
            f"{path}: {name} has more than {MAX_ENTRIES:,} entries. Save the file without it."
        )
