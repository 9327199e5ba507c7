"""A value that a case takes from a file: a field on a mesh, a raster, points or a series."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Range, Times
from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.case.values import FieldFile
from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.meshes import MESH_SUFFIXES, read_field
from resesop.inputs.values.coverage import LARGEST_GAP, describe_point
from resesop.inputs.values.raster import Raster
from resesop.inputs.values.raster_files import is_esri_grid, read_array, read_esri_grid
from resesop.inputs.values.scattered import Scattered
from resesop.inputs.values.series import Series
from resesop.inputs.values.table_files import not_in_time, read_value_table
from resesop.results.sampling import choose_field
from resesop.results.store import load

# Files that are neither meshes nor tables, and for which the reader of meshes knows the cure.
_NEAR_MESHES = (".geo", ".h5")
_OTHER_RASTERS = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".nc", ".npz")
# A component beyond the mesh's axes is zero if it is below this share of the largest value.
_ZERO_COMPONENT = 1e-12


@dataclass(frozen=True, eq=False)
class _MeshField:
    """One component of a field on a mesh of its own."""

    path: Path
    mesh: MeshData
    values: Floats
    location: Literal["node", "cell"]
    allowed_gap: float

    def at(self, points: Floats) -> Floats:
        if self.mesh.dimension != points.shape[1]:
            raise InputError(f"{self.path} is a field in {self.mesh.dimension}D. Choose another.")
        where = locate(self.mesh, points)
        if (far := where.outside & (where.distance > self.allowed_gap)).any():
            raise InputError(
                f"The field in {self.path} does not reach the point "
                f"{describe_point(points[far][0])} of the mesh. Check its units."
            )
        return evaluate(self.mesh, self.values, self.location, where)


type _Stored = _MeshField | Raster | Scattered | Series


def stored_formulas(source: FieldFile, domain: Domain, clock: Clock | None) -> list[Formula]:
    """Read the file, and return a formula for each component. Collective.

    `clock` is None where the value must not depend on time.
    """
    return [_formula(each) for each in domain.on_whole_mesh(partial(_read, source, clock))]


def _formula(stored: _Stored) -> Formula:
    if not isinstance(stored, Series):
        jumps = isinstance(stored, _MeshField) and stored.location == "cell"
        return Formula(lambda points, _time: stored.at(points), continuous=not jumps)

    def at(points: Floats, time: Times) -> Floats:
        return stored.at(time) + np.zeros(len(points))

    def bounds(boxes: Range, times: tuple[Times, Times]) -> Range:
        starts, ends, _ = np.broadcast_arrays(*times, boxes[0][:, 0])
        return stored.bounds(starts, ends)

    history = Formula(at, transient=True, bounds=bounds, knots=stored.times, varies_in_space=False)
    return replace(history, products=((1.0, history),))


def _read(source: FieldFile, clock: Clock | None, mesh: MeshData) -> list[_Stored]:
    path, suffix = source.file, source.file.suffix.lower()
    if path.is_dir():
        _allow_keys(source, "a result", "name")
        result = load(path)
        field = choose_field(result, source.name)
        if field.times is None:
            return [_MeshField(path, result.mesh, field.values, field.location, _gap(mesh))]
        if clock is None:
            raise not_in_time(path)
        return [Series(path, field.times, field.values)]
    if suffix in (*MESH_SUFFIXES, *_NEAR_MESHES):
        _allow_keys(source, "a mesh file", "name", "component")
        own, values, location = read_field(path, source.name)
        components = _components(source, values.reshape(len(values), -1).T, own.dimension)
        return [_MeshField(path, own, each, location, _gap(mesh)) for each in components]
    if suffix in _OTHER_RASTERS:
        raise InputError(
            f"{path} is not read. Convert it to an ESRI ASCII grid (.asc), or to .npy."
        )
    # A raster holds one field, so that a name cannot choose a wrong one.
    if suffix == ".npy":
        _allow_keys(source, "an array", "name", "bounds")
        return [read_array(path, source.bounds, mesh)]
    if is_esri_grid(path):
        _allow_keys(source, "an ESRI grid", "name")
        return [read_esri_grid(path, mesh)]
    _allow_keys(source, "a table", "name", "columns")
    return [read_value_table(path, source.name, source.columns, mesh, clock)]


def _allow_keys(source: FieldFile, kind: str, *keys: str) -> None:
    for key in source.model_dump(exclude_defaults=True, exclude={"file", *keys}):
        raise InputError(f"{source.file} is {kind}, for which {key} has no meaning. Leave it out.")


def _gap(mesh: MeshData) -> float:
    return LARGEST_GAP * float(np.ptp(mesh.points, axis=0).max())


def _components(source: FieldFile, components: Floats, dimension: int) -> Floats:
    """Return the one asked for, or all but the zeros with which VTK pads a vector to three."""
    if source.component is None:
        padding = np.abs(components[dimension:]) <= _ZERO_COMPONENT * np.abs(components).max()
        return components[:dimension] if len(components) == 3 and padding.all() else components
    if source.component >= len(components):
        raise InputError(
            f"The field in {source.file} has {len(components)} component(s), counted from 0, so "
            f"none is number {source.component}. Give a lower one."
        )
    return components[[source.component]]
