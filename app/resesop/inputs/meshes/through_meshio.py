"""The formats that meshio reads well: VTU, legacy VTK and binary Medit."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio

from resesop.inputs.meshes.contents import (
    Contents,
    DamagedMesh,
    group_by_integer_fields,
    make_block,
    unsupported,
)
from resesop.inputs.meshes.node_order import VTK
from resesop.inputs.text import read_bytes

_SUPPORTED_CELLS = re.compile(r"(vtk_lagrange_)?(line|curve|triangle|quad|tetra|hexahedron)")


def read_vtu(path: Path) -> Contents:
    # meshio refuses version 2, which DOLFINx writes. It differs only in the order of a Lagrange
    # hexahedron's nodes, which in version 2 is the same as for the other hexahedra.
    data, is_version_2 = re.subn(
        rb'(<VTKFile[^>]* version=")2\.\d"', rb'\g<1>1.0"', read_bytes(path), count=1
    )
    if not is_version_2:
        return _read("vtu", path)
    with TemporaryDirectory() as folder:
        copy = Path(folder) / "mesh.vtu"
        copy.write_bytes(data)
        return _read("vtu", copy)


def read_vtk(path: Path) -> Contents:
    return _read("vtk", path)


def read_binary_medit(path: Path) -> Contents:
    return _read("medit", path)


def _read(module: str, path: Path) -> Contents:
    # `meshio.read` would end the process on an error, and every reader prints its warnings.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as warnings:
        try:
            mesh = getattr(meshio, module).read(str(path))
        except Exception as error:  # meshio's exception classes are private
            raise DamagedMesh(str(error).rstrip(".") or "meshio cannot read it") from error
    if "cannot handle" in " ".join(warnings.getvalue().split()):
        raise unsupported("cells of an unknown type")
    contents = Contents(mesh.points, [], node_fields=mesh.point_data)
    for index, cells in enumerate(mesh.cells):
        if cells.type == "vertex":
            continue
        if not _SUPPORTED_CELLS.match(cells.type.lower()):
            raise unsupported(f"cells of the type {cells.type}")
        block = make_block(cells.dim, cells.data, VTK)
        block.fields = {name: values[index] for name, values in mesh.cell_data.items()}
        contents.blocks.append(block)
    group_by_integer_fields(contents.blocks)
    return contents
