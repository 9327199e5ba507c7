"""The other files from which a mesh file takes a part of its content."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from resesop.errors import InputError
from resesop.inputs.meshes.abaqus_cards import input_files
from resesop.inputs.meshes.contents import DamagedMesh, UnusableMesh
from resesop.inputs.text import read_text

NASTRAN_SUFFIXES = (".bdf", ".nas", ".fem")
NASTRAN_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\s+(?:'([^']*)'|"([^"]*)"|(\S+)).*""", re.M | re.I)
_TETGEN_SUFFIXES = (".node", ".ele", ".face", ".edge", ".poly")
_DOLFIN_SUFFIXES = (".xml", ".xml.gz")
_DOLFIN_ROOT = re.compile(rb"<(mesh|mesh_function|mesh_value_collection)[\s>]")
_DOLFIN_HEADER_BYTES = 4096  # searched for the first element


def mesh_suffix(path: Path) -> str:
    """Return the suffix that tells the format, in lower case. It includes a final .gz."""
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


def unzipped_text(path: Path) -> str:
    if path.suffix.lower() != ".gz":
        return read_text(path)
    try:
        return gzip.decompress(path.read_bytes()).decode(errors="replace")
    except (EOFError, zlib.error) as error:
        raise DamagedMesh(str(error)) from error


def included_files(path: Path) -> list[Path]:
    """Return the files that this one includes, at any depth. Its reader reports any damage."""
    suffix = mesh_suffix(path)
    if suffix in (".node", ".ele"):
        beside = (tetgen_file(path, other) for other in _TETGEN_SUFFIXES if other != suffix)
        return [file.resolve() for file in beside if file.is_file()]
    if suffix in _DOLFIN_SUFFIXES:
        return [file.resolve() for file in dolfin_functions(path).values()]
    names_in = {".inp": input_files} | dict.fromkeys(NASTRAN_SUFFIXES, _nastran_includes)
    found = [path]
    for file in found:
        with suppress(InputError, UnusableMesh, OSError, ValueError, ElementTree.ParseError):
            names = names_in.get(suffix, _xdmf_arrays)(file)
            included = dict.fromkeys((file.parent / name).resolve() for name in names)
            found += [each for each in included if each not in found]
    return found[1:]


def tetgen_file(path: Path, suffix: str) -> Path:
    """Return the file with this suffix, in either case, that belongs to the same mesh."""
    upper = path.with_suffix(suffix.upper())
    return upper if upper.is_file() else path.with_suffix(suffix)


def nastran_include(line: re.Match[str]) -> str:
    """Return the name in an INCLUDE statement, which may run over several lines."""
    return re.sub(r"\s*\n\s*", "", line[1] or line[2] or line[3] or "")


def dolfin_functions(path: Path) -> dict[str, Path]:
    """Return the mesh functions `mesh_NAME.xml` beside `mesh.xml`, by their names."""
    start = path.name[: -len(mesh_suffix(path))] + "_"
    files = {}
    with suppress(OSError):
        files = {
            file.name[len(start) : -len(suffix)]: file
            for file in sorted(path.parent.iterdir(), reverse=True)  # .xml before .xml.gz
            if file.name.startswith(start) and (suffix := mesh_suffix(file)) in _DOLFIN_SUFFIXES
        }
    kinds = {name: _dolfin_kind(files[name]) for name in sorted(files)}
    # mesh_fine_regions.xml belongs to mesh_fine.xml, if that is a mesh.
    others = tuple(f"{name}_" for name, kind in kinds.items() if kind == b"mesh")
    return {
        name: files[name]
        for name, kind in kinds.items()
        if kind.startswith(b"mesh_") and not name.startswith(others)
    }


def _dolfin_kind(path: Path) -> bytes:
    opened = gzip.open if path.suffix.lower() == ".gz" else open
    with suppress(OSError, EOFError, zlib.error), opened(path, "rb") as file:
        # Without its zero bytes, the header of a UTF-16 file is ASCII too.
        if root := _DOLFIN_ROOT.search(file.read(_DOLFIN_HEADER_BYTES).replace(b"\0", b"")):
            return root[1]
    return b""


def _nastran_includes(path: Path) -> list[str]:
    return list(map(nastran_include, NASTRAN_INCLUDE.finditer(read_text(path, has_names=False))))


def _xdmf_arrays(path: Path) -> list[str]:
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        return []
    items = ElementTree.parse(path).iter("DataItem")
    texts = [(item.text or "").strip() for item in items if item.get("Format") == "HDF"]
    return [text.rpartition(":")[0] for text in texts]
