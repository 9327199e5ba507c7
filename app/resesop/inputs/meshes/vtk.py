"""Legacy VTK files. meshio knows only some of the words that VTK writes, so they are respelled."""

import re
from pathlib import Path

import numpy as np

from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh
from resesop.inputs.meshes.through_meshio import read_copy
from resesop.inputs.text import read_bytes, read_text

# The names of each integer type: in version 5.1 of meshio's reader, in version 4.2, and others.
_INTEGER_TYPES = (
    (b"vtktypeint8", b"char", b"signed_char"),
    (b"vtktypeuint8", b"unsigned_char"),
    (b"vtktypeint16", b"short"),
    (b"vtktypeuint16", b"unsigned_short"),
    (b"vtktypeint32", b"int", b"vtkidtype"),
    (b"vtktypeuint32", b"unsigned_int"),
    (b"vtktypeint64", b"long"),
    (b"vtktypeuint64", b"unsigned_long"),
)
# The header of an array, up to its type. In a FIELD it has no keyword.
_ARRAY = rb"(?mi)^((?:SCALARS|VECTORS|TENSORS|POINTS|[XYZ]_COORDINATES|\S+ \d+) +\S+ +)(%b)\b"
# Arrays that meshio does not know, as others of the same layout. `vtk...` never makes groups.
_RESPELLINGS = {
    rb"(?m)^NORMALS ": rb"VECTORS ",
    rb"(?m)^(?:GLOBAL_IDS|PEDIGREE_IDS|EDGE_FLAGS) (\S+ \w+) *$": rb"SCALARS vtk\1",
    rb"(?m)^TEXTURE_COORDINATES (\S+) (\d) (\w+) *$": rb"SCALARS \1 \3 \2",
    rb"(?mi)^(SCALARS .*\n)(?!\s*LOOKUP_TABLE)": rb"\1LOOKUP_TABLE default\n",
    rb"(?mi)^(SCALARS .*\n)\s+(?=LOOKUP_TABLE)": rb"\1",
}
_HEADER = re.compile(rb"\s*# vtk DataFile Version.*\n(.*\n)\s*(ASCII|BINARY)", re.I)
_HEADER_BYTES = 1024
_SAVE_AS_VTU = "Open it in ParaView, and save it as an unstructured grid in a .vtu file."


def read_vtk(path: Path) -> Contents:
    header = _HEADER.match(read_bytes(path, _HEADER_BYTES))
    binary = header and header[2].upper() == b"BINARY"
    data = read_bytes(path) if binary else read_text(path).encode()
    if not (header := _HEADER.match(data)):
        raise DamagedMesh("it does not begin with the three lines of a VTK header")
    body = data[header.start(2) :]
    for pattern, replacement in _RESPELLINGS.items():
        body = re.sub(pattern, replacement, body)
    body = _without_colours(body, binary=bool(binary)) + b"\n"  # Gmsh writes no last line feed
    _refuse_unread(body)
    # Only its reader of version 4.2 knows structured grids.
    has_offsets = bool(re.search(rb"(?m)^OFFSETS ", body))
    for names in _INTEGER_TYPES:
        body = re.sub(_ARRAY % b"|".join(names), rb"\1" + names[0 if has_offsets else 1], body)
    version = b"5.1" if has_offsets else b"4.2"
    return note_ghosts(read_copy("vtk", b"# vtk DataFile Version %b\n\n%b" % (version, body)))


def _without_colours(body: bytes, binary: bool) -> bytes:
    """Remove the colours that meshio would skip wrongly."""
    if not binary:
        return re.sub(rb"(?m)^(LOOKUP_TABLE|COLOR_SCALARS) \S+ \d+[-+.\de\s]*\n", b"", body)
    while table := re.search(rb"(?m)^LOOKUP_TABLE \S+ (\d+) *\n", body):
        body = body[: table.start()] + body[table.end() + 4 * int(table[1]) :]
    return body


def _refuse_unread(body: bytes) -> None:
    if found := re.search(rb"(?mi)^DATASET +(POLYDATA)|^(TENSORS6) ", body):
        name = (found[1] or found[2]).decode()
        raise UnusableMesh(f"holds {name}, which is not supported. {_SAVE_AS_VTU}")
    if array := re.search(_ARRAY % rb"string|utf8_string|variant|bit", body):
        raise UnusableMesh(
            f"holds an array of the type {array[2].decode()}, which is not supported in a .vtk "
            f"file. {_SAVE_AS_VTU}"
        )


def note_ghosts(contents: Contents) -> Contents:
    """Add a warning if VTK's marks show that the contents are not one whole mesh."""
    fields = contents.node_fields, *(block.fields for block in contents.blocks)
    if any(np.any(each.get("vtkGhostType", 0)) for each in fields):
        contents.warnings.append(
            "marks nodes or cells as ghosts or as hidden (vtkGhostType), but all are used. If it "
            "is one part of a partitioned mesh, merge the parts and name that file."
        )
    return contents
