"""Write a mesh with its fields as a VTU file, compressed block by block.

meshio's writer holds four copies of the cells, and has no quick level of compression. The arrays
are inline, since meshio's reader can confuse those that are appended raw.
"""

import io
import sys
import zlib
from base64 import b64encode
from collections.abc import Iterable, Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.reference import batches
from resesop.inputs.meshes.node_order import VTK, basix_numbers

# VTK's numbers for cells of first and second order.
_CELL_TYPES = {
    "interval": (3, 21),
    "triangle": (5, 22),
    "quadrilateral": (9, 28),
    "tetrahedron": (10, 24),
    "hexahedron": (12, 29),
}
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
# Blocks are large, because beside a busy thread each one must wait for the interpreter's lock.
_BLOCK_ROWS = 2**19


class VtuWriter:
    """Writes files of one mesh, without its groups. The mesh is compressed only once."""

    def __init__(self, mesh: MeshData) -> None:
        self._mesh = mesh

    def write(
        self, path: Path, point_data: Mapping[str, Floats], cell_data: Mapping[str, Floats]
    ) -> None:
        """Write the mesh, and a value or a row of each field for each node or cell."""
        with path.open("wb") as file:
            file.write(self._opening)
            _write_fields(file, "PointData", point_data, len(self._mesh.points))
            _write_fields(file, "CellData", cell_data, len(self._mesh.cells))
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

    @cached_property
    def _opening(self) -> bytes:
        mesh, text = self._mesh, io.BytesIO()
        header = (
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64" '
            'compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(mesh.cells)}">\n'
        )
        text.write(header.encode())
        _write_points(text, mesh)
        _write_cells(text, mesh)
        return text.getvalue()


def _write_points(file: BinaryIO, mesh: MeshData) -> None:
    padding = ((0, 0), (0, 3 - mesh.dimension))
    file.write(b"<Points>\n")
    _write_array(file, "Points", (np.pad(rows, padding) for rows in _blocks(mesh.points)), 3)
    file.write(b"</Points>\n")


def _write_cells(file: BinaryIO, mesh: MeshData) -> None:
    count, width = mesh.cells.shape
    order = basix_numbers(VTK, mesh.cell_type, width)
    index = np.int32 if mesh.cells.size < 2**31 else np.int64
    nodes = (rows.astype(index).take(order, axis=1) for rows in _blocks(mesh.cells))
    ends = np.arange(width, (count + 1) * width, width, dtype=index)
    types = np.full(count, _CELL_TYPES[mesh.cell_type][mesh.degree - 1], dtype=np.uint8)
    file.write(b"<Cells>\n")
    _write_array(file, "connectivity", nodes)
    _write_array(file, "offsets", _blocks(ends))
    _write_array(file, "types", _blocks(types))
    file.write(b"</Cells>\n")


def _write_fields(file: BinaryIO, tag: str, fields: Mapping[str, Floats], count: int) -> None:
    file.write(f"<{tag}>\n".encode())
    for name, values in fields.items():
        if len(values) != count or values.ndim > 2:
            raise ValueError(f"'{name}' has the shape {values.shape}, not {count} values.")
        _write_array(file, name, _blocks(values), *values.shape[1:])
    file.write(f"</{tag}>\n".encode())


def _write_array(
    file: BinaryIO, name: str, blocks: Iterable[NDArray[Any]], components: int | None = None
) -> None:
    """Write an array that is given in blocks, all but the last of one size."""
    sizes, compressed = [], []
    for block in blocks:
        sizes.append(block.nbytes)
        compressed.append(zlib.compress(np.ascontiguousarray(block).data, zlib.Z_BEST_SPEED))
    header = np.array([len(sizes), sizes[0], sizes[-1], *map(len, compressed)], dtype=np.uint64)
    kind = f"{_KINDS[block.dtype.kind]}{8 * block.itemsize}"
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    shape = f' NumberOfComponents="{components}"' if components else ""
    tag = f'<DataArray type="{kind}" Name="{escape(printable)}"{shape} format="binary">\n'
    file.write(tag.encode("ascii", "xmlcharrefreplace"))
    file.writelines([b64encode(header.data), b64encode(b"".join(compressed)), b"\n</DataArray>\n"])


def _blocks(values: NDArray[Any]) -> list[NDArray[Any]]:
    return [values[rows] for rows in batches(len(values), _BLOCK_ROWS)]
