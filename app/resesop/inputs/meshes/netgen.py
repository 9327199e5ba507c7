"""Netgen's .vol files, through meshio.

meshio stops at the sections of newer versions, and keeps one boundary of each name. It is given
the sections of the points and cells alone.
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from resesop.inputs.meshes.contents import Contents, DamagedMesh, UnusableMesh, periodic_sides
from resesop.inputs.meshes.included import unzipped_text
from resesop.inputs.meshes.through_meshio import read_copy

_SECTION = re.compile(r"^[ \t]*([a-z]\w*)[ \t]*$", re.M)
_MESH_SECTIONS = re.compile(
    r"points|(point|volume)elements|surfaceelements(gi|uv)?|edgesegments(gi[23]?)?"
)
_NAME_SECTIONS = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
_UNNAMED = ("", "default")


def read_netgen(path: Path) -> Contents:
    text = unzipped_text(path).partition("\nendmesh")[0]
    parts = _SECTION.split(re.sub(r"(?m)^[ \t]*(#|surf1\s).*", "", text))
    sections = {
        name: [" ".join(line.split()) for line in body.splitlines() if line.strip()]
        for name, body in zip(parts[1::2], parts[2::2], strict=True)
    }
    if "mesh3d" not in sections:
        raise UnusableMesh("is not a Netgen mesh: it does not begin with `mesh3d`.")
    dimension = int(sections.get("dimension", ["3"])[0])
    kept = ["mesh3d", "dimension", str(dimension)]
    for name, lines in sections.items():
        if _MESH_SECTIONS.fullmatch(name):
            kept += _plain_section(name, lines)
        elif re.search("elements|segments", name) and name != "curvedelements":
            raise UnusableMesh(
                f"has the section `{name}`, which is not supported. Export it in Gmsh's format."
            )
    if "points" not in sections:
        raise DamagedMesh("it has no section `points`")
    contents = read_copy("netgen", "\n".join(kept).encode() + b"\n")
    for codimension, section in enumerate(_NAME_SECTIONS[: dimension + 1]):
        _name_groups(contents, dimension - codimension, sections.get(section, [])[1:])
    if dimension > 1:  # every corner of the geometry has a number, but few are meant as groups
        for block in (block for block in contents.blocks if block.dimension == 0):
            block.groups = {
                name: rows
                for name, rows in block.groups.items()
                if (0, name) in contents.names or not name.isdecimal()
            }
    if sections.get("identifications", [])[1:]:
        contents.warnings.append(periodic_sides("`identifications`"))
    if "curvedelements" in sections:
        contents.warnings.append(
            "has `curvedelements`, which are not read: the cells pass through their nodes only. "
            "For curved cells, call SecondOrder() in Netgen."
        )
    return contents


def _plain_section(name: str, lines: list[str]) -> list[str]:
    count, rows = int(lines[0]), lines[1:]
    if name == "edgesegmentsgi2" and len(rows) == 2 * count:  # old versions use two lines
        rows = rows[::2]
    if len(rows) != count:
        raise DamagedMesh(f"its section `{name}` is not as long as it announces")
    if name == "edgesegmentsgi3":  # the index comes last, and counts from 0
        words = map(str.split, rows)
        name, rows = "edgesegments", [f"{int(w[-1]) + 1} 0 {w[0]} {w[1]}" for w in words]
    return [name, str(count), *rows]


def _name_groups(contents: Contents, dimension: int, lines: list[str]) -> None:
    """Name the groups. Those that share a name become one group, which has no number."""
    pairs = (line.partition(" ")[::2] for line in lines)
    names = {number: name for number, name in pairs if name not in _UNNAMED}
    counts = Counter(names.values())
    for number, name in names.items():
        if counts[name] == 1:
            contents.names[dimension, number] = name
            continue
        for block in contents.blocks:
            if block.dimension == dimension and number in block.groups:
                rows = block.groups.pop(number)
                block.groups[name] = np.union1d(block.groups.get(name, rows), rows)
