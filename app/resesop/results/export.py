"""Export the fields as .vtu, .csv, .npy or .mat."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.errors import InputError
from resesop.results.files import atomic_path, explain_write_errors, write_table
from resesop.results.result import Result
from resesop.results.sampling import pixel_axes, positions, rasterize

_MAX_MATLAB_NAME = 60  # characters; MATLAB allows 63, and a duplicate name gets a suffix


def export(result: Result, path: Path, pixels: int) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".vtu", ".csv", ".npy", ".mat"):
        raise InputError(f"Cannot export to '{path.name}'. End it in .vtu, .csv, .npy or .mat.")
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".csv":
            _write_csv(result, path)
            return
        with atomic_path(path) as temporary:
            if suffix == ".vtu":
                write_vtu(result, temporary)
            elif suffix == ".npy":
                _write_npy(result, temporary, pixels)
            else:
                _write_mat(result, temporary, pixels)


def write_vtu(result: Result, path: Path) -> None:
    from resesop.inputs.meshes import to_meshio

    point_data, cell_data = (
        {_xml_text(name): values for name, values in _columns(result, location).items()}
        for location in ("node", "cell")
    )
    mesh = result.mesh
    if mesh.cells.size < 2**31:  # meshio makes four copies of the cells
        mesh = replace(mesh, cells=mesh.cells.astype(np.int32))
    to_meshio(mesh, point_data, cell_data).write(path, file_format="vtu")


def _write_csv(result: Result, path: Path) -> None:
    """Write a row for each node if a field is nodal, then for each cell if one is cell-wise."""
    tables = {location: _columns(result, location) for location in ("node", "cell")}
    names = list(chain(*tables.values()))

    def rows() -> Iterator[list[float | None]]:
        for location, table in tables.items():
            if not table:
                continue
            columns = [table.get(name) for name in names]
            for row, position in enumerate(positions(result.mesh, location)):
                yield [*position, *(None if values is None else values[row] for values in columns)]

    write_table(path, [*"xyz"[: result.mesh.dimension], *names], rows())


def _write_npy(result: Result, path: Path, pixels: int) -> None:
    images = list(_images(result, pixel_axes(result.mesh, pixels)).values())
    with path.open("wb") as stream:
        np.save(stream, images[0] if len(images) == 1 else np.stack(images))


def _write_mat(result: Result, path: Path, pixels: int) -> None:
    from scipy.io import savemat

    axes = pixel_axes(result.mesh, pixels)
    variables = dict(zip("xyz", axes, strict=False))
    for name, image in _images(result, axes).items():
        variable = re.sub(r"^(?![A-Za-z])", "field_", re.sub(r"[^A-Za-z0-9]", "_", name))
        variable = variable[:_MAX_MATLAB_NAME]
        while variable in variables:
            variable += "_"
        variables[variable] = image
    with path.open("wb") as stream:
        savemat(stream, variables)


def _images(result: Result, axes: list[Floats]) -> dict[str, Floats]:
    """Rasterize the fields that fill the domain. If there is none, `rasterize` raises an error."""
    fields = list(result.fields.values())
    inner = [field for field in fields if not field.on_boundary]
    return {field.name: rasterize(result.mesh, field, axes) for field in inner or fields}


def _columns(result: Result, location: str) -> dict[str, Floats]:
    columns = {}
    for field in result.fields.values():
        if field.location != location:
            continue
        columns[field.name] = field.values
        extras = {
            "initial": field.initial,
            "truth": field.truth,
            "sensitivity": field.sensitivity,
            "sought": None if field.support is None else field.sought().astype(float),
        }
        for kind, values in extras.items():
            if values is not None:
                columns.setdefault(f"{field.name}_{kind}", values)
    return columns


def _xml_text(name: str) -> str:
    """Escape a name as ASCII XML: meshio writes it unescaped, in the locale's encoding."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return escape(printable, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()
