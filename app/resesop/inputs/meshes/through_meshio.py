"""What meshio reads well: legacy VTK, binary Medit and one piece of a VTU file."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from resesop.inputs.meshes.contents import Contents, DamagedMesh, unsupported
from resesop.inputs.meshes.medit import note_skipped
from resesop.inputs.meshes.meshio_object import contents_of


def read_vtk(path: Path) -> Contents:
    return note_ghosts(read_with_meshio("vtk", path))


def read_binary_medit(path: Path) -> Contents:
    return read_with_meshio("medit", path)


def note_ghosts(contents: Contents) -> Contents:
    """Add a warning if VTK's marks show that the contents are not one whole mesh."""
    fields = contents.node_fields, *(block.fields for block in contents.blocks)
    if any(np.any(each.get("vtkGhostType", 0)) for each in fields):
        contents.warnings.append(
            "marks nodes or cells as ghosts or as hidden (vtkGhostType), but all are used. If it "
            "is one part of a partitioned mesh, merge the parts and name that file."
        )
    return contents


def read_with_meshio(module: str, path: Path) -> Contents:
    # `meshio.read` would end the process on an error, and every reader prints its warnings.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as warnings:
        try:
            mesh = getattr(meshio, module).read(str(path))
        except Exception as error:  # meshio's exception classes are private
            raise DamagedMesh(str(error).rstrip(".") or "meshio cannot read it") from error
    printed = " ".join(warnings.getvalue().split())
    if "cannot handle" in printed:
        raise unsupported("cells of an unknown type")
    contents = contents_of(mesh)
    for keyword in re.findall(r"doesn't know Gmf(\w+)", printed):
        note_skipped(keyword.lower(), contents)
    return contents
