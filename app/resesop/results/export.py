"""Export the fields as .vtu, .csv, .npy or .mat."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.errors import InputError
from resesop.results.files import atomic_path, explain_write_errors, write_table
from resesop.results.result import RecoveredField, Result
from resesop.results.sampling import axis_names, pixel_axes, positions, rasterize
from resesop.results.section import default_bounds
from resesop.results.vtu import VtuWriter

_MAX_MATLAB_NAME = 60  # characters; MATLAB allows 63, and a duplicate name gets a suffix


def export(result: Result, path: Path, pixels: int) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".vtu", ".csv", ".npy", ".mat"):
        raise InputError(f"Cannot export to '{path.name}'. End it in .vtu, .csv, .npy or .mat.")
    if suffix == ".vtu" and len(_functions_of_time(result)) == len(result.fields):
        raise InputError("A .vtu file cannot hold a function of time. Export it as .csv or .mat.")
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".csv":
            _write_csv(result, path)
            return
        with atomic_path(path) as temporary:
            if suffix == ".vtu":
                write_fields_vtu(result, VtuWriter(result.mesh), temporary)
            elif suffix == ".npy":
                _write_npy(result, temporary, pixels)
            else:
                _write_mat(result, temporary, pixels)


def write_fields_vtu(result: Result, vtu: VtuWriter, path: Path) -> None:
    point_data, cell_data = (_columns(_on_mesh(result, place)) for place in ("node", "cell"))
    vtu.write(path, point_data, cell_data)


def _write_csv(result: Result, path: Path) -> None:
    """Write a row for each node, then each cell, then each time, as far as fields have them."""
    mesh = result.mesh
    parts = [
        (axis_names(mesh, fields[0]), positions(mesh, location), _columns(fields))
        for location in ("node", "cell")
        if (fields := _on_mesh(result, location))
    ]
    parts += [
        (axis_names(mesh, field), times[:, None], _columns([field]))
        for field, times in _functions_of_time(result)
    ]
    axes = list(dict.fromkeys(axis for own, _, _ in parts for axis in own))
    names = [name for _, _, table in parts for name in table]

    def rows() -> Iterator[list[float | None]]:
        for own, places, table in parts:
            coordinates = dict(zip(own, places.T, strict=True))
            columns = [*map(coordinates.get, axes), *map(table.get, names)]
            for row in range(len(places)):
                yield [None if values is None else values[row] for values in columns]

    write_table(path, [*axes, *names], rows())


def _write_npy(result: Result, path: Path, pixels: int) -> None:
    axes = pixel_axes(result.mesh, pixels, default_bounds(result))
    images = [rasterize(result.mesh, field, axes) for field in _gridded(result)]
    with path.open("wb") as stream:
        np.save(stream, images[0] if len(images) == 1 else np.stack(images))


def _write_mat(result: Result, path: Path, pixels: int) -> None:
    from scipy.io import savemat

    axes = pixel_axes(result.mesh, pixels, default_bounds(result))
    variables = dict(zip("xyz", axes, strict=False))

    def add(name: str, values: Floats, ending: str = "") -> None:
        variable = re.sub(r"^(?![A-Za-z])", "field_", re.sub(r"[^A-Za-z0-9]", "_", name))
        variable = variable[: _MAX_MATLAB_NAME - len(ending)] + ending
        while variable in variables:
            variable += "_"
        variables[variable] = values

    functions = _functions_of_time(result)
    for field in _gridded(result, required=not functions):
        for ending, values in _with_ends(field).items():
            add(field.name, rasterize(result.mesh, replace(field, values=values), axes), ending)
    for field, times in functions:
        for ending, values in _with_ends(field).items():
            add(field.name, values, ending)
        add(field.name, times, "_time")
    with path.open("wb") as stream:
        savemat(stream, variables)


def _with_ends(field: RecoveredField) -> dict[str, Floats]:
    """Return the values and any ends of their intervals, by the endings of their names."""
    arrays = {"": field.values, "_lower": field.lower, "_upper": field.upper}
    return {ending: values for ending, values in arrays.items() if values is not None}


def _gridded(result: Result, *, required: bool = True) -> list[RecoveredField]:
    """Return the fields that fill the domain, or else others for `rasterize` to refuse."""
    fields = list(result.fields.values())
    inner = [field for field in fields if not field.on_boundary and field.times is None]
    return fields if required and not inner else inner


def _on_mesh(result: Result, location: str) -> list[RecoveredField]:
    fields = result.fields.values()
    return [field for field in fields if field.times is None and field.location == location]


def _functions_of_time(result: Result) -> list[tuple[RecoveredField, Floats]]:
    return [(field, field.times) for field in result.fields.values() if field.times is not None]


def _columns(fields: Iterable[RecoveredField]) -> dict[str, Floats]:
    columns = {}
    for field in fields:
        columns[field.name] = field.values
        extras = {
            "initial": field.initial,
            "truth": field.truth,
            "sensitivity": field.sensitivity,
            "lower": field.lower,
            "upper": field.upper,
            "deviation": field.deviation,
            "variance_reduction": field.variance_reduction,
            "sought": None if field.support is None else field.sought().astype(float),
        }
        for kind, values in extras.items():
            if values is not None:
                columns.setdefault(f"{field.name}_{kind}", values)
    return columns
