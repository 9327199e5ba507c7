"""VTU files. meshio is given one piece at a time, with its arrays inline.

Of a whole file it keeps only the last piece, and it can confuse arrays that are appended raw.
"""

import re
from base64 import b64encode
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh, unsupported
from resesop.inputs.meshes.through_meshio import read_copy
from resesop.inputs.meshes.vtk import note_ghosts
from resesop.inputs.text import read_bytes

_RAW_DATA = re.compile(rb"""<AppendedData[^>]*encoding\s*=\s*["']raw["'][^>]*>\s*_""")
_BLOCK_SIZES = 3  # position of the first block's size in the header of a compressed array
_COMPRESSORS = (None, "vtkZLibDataCompressor", "vtkLZMADataCompressor")


def read_vtu(path: Path) -> Contents:
    root = _parse(read_bytes(path))
    # meshio refuses version 2, which DOLFINx writes. It differs only in the order of a Lagrange
    # hexahedron's nodes, which in version 2 is the same as for the other hexahedra.
    if root.get("version", "").startswith("2."):
        root.set("version", "1.0")
    grid = root.find("UnstructuredGrid")
    if grid is None:
        raise UnusableMesh("holds no UnstructuredGrid. Save it as one.")
    if (compressor := root.get("compressor")) not in _COMPRESSORS:
        raise UnusableMesh(
            f"is compressed with {compressor}, which is not supported. Save it again with ZLib, "
            "with LZMA or without compression."
        )
    pieces = []
    for piece in grid.findall("Piece"):
        if int(piece.attrib["NumberOfCells"]):
            grid[:] = [_only_numbers(piece)]
            pieces.append(read_copy("vtu", ElementTree.tostring(root)))
    if not pieces:
        raise UnusableMesh("has no cells. Save the mesh with them.")
    return note_ghosts(pieces[0]) if len(pieces) == 1 else _joined(pieces)


def _only_numbers(piece: ElementTree.Element) -> ElementTree.Element:
    """Remove the arrays of text or of bits, which meshio refuses."""
    for data in (*piece.iterfind("PointData"), *piece.iterfind("CellData")):
        data[:] = [
            each for each in data.iterfind("DataArray") if each.get("type") not in ("String", "Bit")
        ]
    if any("face" in each.get("Name", "") for each in piece.iterfind("Cells/DataArray")):
        raise unsupported("polyhedra")
    return piece


def _parse(data: bytes) -> ElementTree.Element:
    """Return the file's XML. Arrays that are appended raw are moved inline."""
    if not (start := _RAW_DATA.search(data)):
        return ElementTree.fromstring(data)
    root = ElementTree.fromstring(data[: start.start()] + b"</VTKFile>")
    raw = memoryview(data)[start.end() :]
    for array in root.iterfind("*/Piece/*/DataArray"):
        if array.get("format") == "appended":
            array.set("format", "binary")
            array.text = _encoded(raw[int(array.attrib["offset"]) :], root)
    return root


def _encoded(raw: memoryview, root: ElementTree.Element) -> str:
    """Return the array that `raw` begins with, as it would be written inline."""
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    kind = np.dtype(order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
    first = int(np.frombuffer(raw, kind, 1)[0])
    if "compressor" in root.attrib:  # it counts the blocks, and the header is encoded apart
        header = np.frombuffer(raw, kind, _BLOCK_SIZES + first)
        start, end = header.nbytes, header.nbytes + int(header[_BLOCK_SIZES:].sum())
    else:  # it counts the bytes
        start, end = 0, kind.itemsize + first
    if end > len(raw):
        raise DamagedMesh("an appended array is not as long as it announces")
    return (b64encode(raw[:start]) + b64encode(raw[start:end])).decode()


def _joined(pieces: list[Contents]) -> Contents:
    """Join the pieces at the nodes that they repeat. Within a piece, nodes stay distinct."""
    points = np.vstack([piece.points for piece in pieces])
    counts = [len(piece.points) for piece in pieces]
    owners, rows = np.repeat(np.arange(len(pieces)), counts), np.arange(len(points))
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    earliest = first[place.ravel()]
    kept, numbers = np.unique(
        np.where(owners[earliest] < owners, earliest, rows), return_inverse=True
    )
    blocks = [
        replace(block, nodes=own_numbers[block.nodes])
        for piece, own_numbers in zip(
            pieces, np.split(numbers, np.cumsum(counts)[:-1]), strict=True
        )
        for block in piece.blocks
    ]
    fields = {
        name: np.concatenate([piece.node_fields[name] for piece in pieces])[kept]
        for name in pieces[0].node_fields
        if all(name in piece.node_fields for piece in pieces)
    }
    return Contents(points[kept], blocks, node_fields=fields)
