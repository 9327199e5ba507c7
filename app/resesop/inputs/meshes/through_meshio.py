"""Call meshio's readers, and turn what they raise or print into errors that name the cause.

Each format's module first removes or respells what meshio would refuse or misread.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio

from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh, unsupported
from resesop.inputs.meshes.medit import note_skipped
from resesop.inputs.meshes.meshio_object import contents_of
from resesop.inputs.meshes.node_order import VTK, Convention

# meshio raises a KeyError for some types of cells that it has a name for.
_CELL_TYPE = re.compile(r"pixel|(quad|triangle|tetra|hexa|penta|wedge|pyramid|VTK_)\w*")


def read_binary_medit(path: Path) -> Contents:
    return read_with_meshio("medit", path)


@contextmanager
def scratch_file(name: str) -> Iterator[Path]:
    """Yield a path in an empty folder, which is removed afterwards."""
    with TemporaryDirectory() as folder:
        yield Path(folder) / name


def read_copy(module: str, data: bytes) -> Contents:
    with scratch_file("copy") as copy:
        copy.write_bytes(data)
        return read_with_meshio(module, copy)


def read_with_meshio(module: str, path: Path, convention: Convention = VTK) -> Contents:
    # `meshio.read` would end the process on an error, and every reader prints its warnings.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as warnings:
        try:
            mesh = getattr(meshio, module).read(str(path))
        except Exception as error:  # meshio's exception classes are private
            raise _explained(error) from error
    printed = " ".join(warnings.getvalue().split())
    if "cannot handle" in printed:
        raise _unknown_cells(printed)
    contents = contents_of(mesh, convention)
    for keyword in re.findall(r"doesn't know Gmf(\w+)", printed):
        note_skipped(keyword.lower(), contents)
    return contents


def _explained(error: Exception) -> UnusableMesh:
    detail = str(error).strip("'.")
    if isinstance(error, KeyError) and _CELL_TYPE.fullmatch(detail):
        return unsupported(f"cells of the type {detail}")
    if "cannot handle" in detail.lower():
        return _unknown_cells(detail)
    return DamagedMesh(str(error).rstrip(".") or "meshio cannot read it")


def _unknown_cells(message: str) -> UnusableMesh:
    code = re.search(r"\(types? (\d+)", message)
    return unsupported("cells of an unknown type" + (f" (VTK's type {code[1]})" if code else ""))
