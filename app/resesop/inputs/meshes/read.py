"""Read a mesh, or a field on it, from a file of any known format."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Literal
from xml.etree.ElementTree import ParseError

import numpy as np
from numpy.typing import NDArray

from pde_models.errors import ModelError
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError, suggest
from resesop.inputs.meshes.assemble import Assembled, assemble
from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh
from resesop.inputs.meshes.convert import complete_serendipity
from resesop.inputs.meshes.dolfinx_object import dolfinx_contents
from resesop.inputs.meshes.facet_file import with_tags_of
from resesop.inputs.meshes.included import NASTRAN_SUFFIXES, mesh_suffix
from resesop.inputs.meshes.meshio_object import contents_of
from resesop.inputs.text import read_bytes

if TYPE_CHECKING:
    import meshio

log = logging.getLogger(__name__)

# Given as text, so that meshio, h5py and netCDF4 are imported only for the files that need them.
_READERS = {
    ".msh": "gmsh:read_gmsh",
    ".msh2": "gmsh:read_gmsh",
    ".msh4": "gmsh:read_gmsh",
    ".xdmf": "xdmf:read_xdmf",
    ".xmf": "xdmf:read_xdmf",
    ".vtu": "vtu:read_vtu",
    ".vtk": "vtk:read_vtk",
    ".inp": "abaqus:read_abaqus",
    ".mesh": "medit:read_medit",
    ".meshb": "through_meshio:read_binary_medit",
    ".med": "med:read_med",
    **dict.fromkeys([".xml", ".xml.gz"], "dolfin:read_dolfin"),
    **dict.fromkeys([".e", ".exo", ".ex2", ".g", ".gen"], "exodus:read_exodus"),
    **dict.fromkeys(NASTRAN_SUFFIXES, "nastran:read_nastran"),
    **dict.fromkeys([".vol", ".vol.gz"], "netgen:read_netgen"),
    **dict.fromkeys([".node", ".ele"], "tetgen:read_tetgen"),
}
_ADVICE_BY_SUFFIX = {
    ".geo": "Mesh it first, with `gmsh -2` or `gmsh -3`.",
    ".h5": "Name its .xdmf file.",
    **dict.fromkeys([".face", ".edge", ".poly"], "Name the .ele file of its mesh."),
    **dict.fromkeys([".pvtu", ".pvd", ".vtp"], "Open it in ParaView and save it as one .vtu file."),
}
_CONVERT = (
    f"The known suffixes are {', '.join(_READERS)}. Many other formats can be converted with "
    "`meshio convert FILE mesh.vtu`."
)

MESH_SUFFIXES = tuple(_READERS)


def read_mesh(path: Path | str) -> MeshData:
    """Read a mesh with its groups. The file's suffix tells its format."""
    path = Path(path)
    with _as_input_errors(path):
        return _checked_mesh(_read_contents(path), path)


def from_meshio(mesh: "meshio.Mesh", name: str) -> MeshData:
    """Convert and check a mesh of meshio as if it were a file, which messages call `name`."""
    with _as_input_errors(name):
        try:
            return _checked_mesh(contents_of(mesh), name)
        except (DamagedMesh, LookupError, TypeError, ValueError) as error:
            detail = error.detail if isinstance(error, DamagedMesh) else str(error).rstrip(".")
            raise UnusableMesh(f"is not a valid mesh: {detail}.") from error


def from_dolfinx(mesh: object, name: str) -> MeshData:
    """Do likewise for a DOLFINx mesh, which tags may follow. Collective on the mesh's ranks."""
    with _as_input_errors(name):
        return _checked_mesh(dolfinx_contents(mesh), name)


def read_facets(path: Path, mesh: MeshData) -> MeshData:
    """Return the mesh with the boundary groups of a second file."""
    with _as_input_errors(path):
        return with_tags_of(mesh, _read_contents(path), path)


def read_field(
    path: Path | str, name: str | None = None
) -> tuple[MeshData, Floats, Literal["node", "cell"]]:
    """Read a mesh and a field on its nodes or cells, with a column for each of several components.

    A file's only scalar field needs no `name`, nor does its only field.
    """
    path = Path(path)
    with _as_input_errors(path):
        contents = _read_contents(path)
        assembled = assemble(contents, path)
        fields = [contents.node_fields, *(block.fields for block in assembled.blocks)]
        name = _choose_field(name, [item for group in fields for item in group.items()])
        location: Literal["node", "cell"]
        if name in contents.node_fields:
            values, location = _node_values(contents, name, assembled), "node"
        else:
            values, location = _cell_values(name, assembled), "cell"
        if missing := np.count_nonzero(~np.isfinite(values).all(axis=1)):
            raise UnusableMesh(
                f"has no finite value of '{name}' for {missing:,} of its {len(values):,} "
                f"{location}s. Give the field everywhere."
            )
        return assembled.mesh, values[:, 0] if values.shape[1] == 1 else values, location


def _checked_mesh(contents: Contents, path: Path | str) -> MeshData:
    for warning in contents.warnings:
        log.warning("%s %s", path, warning)
    return assemble(contents, path).mesh


@contextmanager
def _as_input_errors(path: Path | str) -> Iterator[None]:
    """Turn whatever a bad file raises into an InputError that names the file."""
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns, and stops early, where text is not a number.
            warnings.filterwarnings("error", "string or file could not be read", DeprecationWarning)
            yield
    except InputError:
        raise
    except ModelError as error:
        raise InputError(str(error)) from None
    except UnusableMesh as error:
        raise InputError(f"{path} {error}") from error
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Use a coarser mesh.") from None
    except (LookupError, OSError, OverflowError, ParseError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} {DamagedMesh(str(error))}") from error


def _read_contents(path: Path) -> Contents:
    if not path.is_file():
        read_bytes(path)  # raises an error that explains what is wrong with the path
    suffix = mesh_suffix(path)
    if suffix not in _READERS:
        advice = _ADVICE_BY_SUFFIX.get(suffix, _CONVERT)
        raise UnusableMesh(f"is not in a known mesh format. {advice}")
    return resolve_name(f"{__package__}.{_READERS[suffix]}")(path)


def _choose_field(name: str | None, fields: list[tuple[str, NDArray]]) -> str:
    names = list(dict(fields))
    if name is None:
        scalars = {key: values for key, values in fields if values.size == len(values)}
        # Integer data are tags, unless there is nothing else.
        reals = [key for key, values in scalars.items() if values.dtype.kind == "f"]
        if len(choices := reals or list(scalars) or names) == 1:
            return choices[0]
    elif name in names:
        return name
    if not names:
        raise UnusableMesh(
            "holds no field that can be read. Save the field with its mesh as VTU or XDMF."
        )
    if name is None:
        raise UnusableMesh(f"holds several fields. Name one of: {', '.join(names)}.")
    raise UnusableMesh(f"has no field '{name}'. {suggest(name, names)}")


def _node_values(contents: Contents, name: str, assembled: Assembled) -> Floats:
    values = contents.node_fields[name].astype(np.float64).reshape(len(contents.points), -1)
    if assembled.node_rows[-1] >= len(values):  # the field needs the added nodes too
        completed = [block for block in assembled.blocks if block.nodes.shape[1] in (8, 20)]
        cells = np.vstack([block.nodes for block in completed])
        values = complete_serendipity(values, cells, completed[0].shape)[0]
    return values[assembled.node_rows]


def _cell_values(name: str, assembled: Assembled) -> Floats:
    blocks = assembled.blocks
    width = max(np.size(block.fields[name][0]) for block in blocks if name in block.fields)
    listed = np.concatenate(
        [
            block.fields[name].reshape(len(block.nodes), width)
            if name in block.fields
            else np.full((len(block.nodes), width), np.nan)
            for block in blocks
        ]
    )[assembled.cell_rows]
    values = np.full((len(assembled.mesh.cells), width), np.nan)
    given = ~np.isnan(listed).all(axis=1)
    values[assembled.cell_numbers[given]] = listed[given]
    return values
