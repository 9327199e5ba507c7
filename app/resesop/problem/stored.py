"""A value from a file or an object: a field on a mesh, a raster, points or a series."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from pde_models.fem.collective import together
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Range, Times
from pde_models.geometry.locate import evaluate, locate
from pde_models.geometry.mesh_data import Floats, MeshData
from pde_models.geometry.refine import refine
from resesop.case.equation import MOST_COMPONENTS
from resesop.case.objects import Given
from resesop.case.sections import Mesh
from resesop.case.values import FieldFile
from resesop.errors import InputError, alternatives, describe_point
from resesop.inputs.clock import Clock
from resesop.inputs.memory_tables import MemoryTable
from resesop.inputs.meshes import MESH_SUFFIXES, read_field
from resesop.inputs.values.coverage import LARGEST_GAP
from resesop.inputs.values.raster import Raster
from resesop.inputs.values.raster_files import as_raster, is_esri_grid, read_array, read_esri_grid
from resesop.inputs.values.scattered import Scattered
from resesop.inputs.values.series import Series
from resesop.inputs.values.table_files import not_in_time, read_value_table
from resesop.problem.functions import function_formulas
from resesop.problem.meshes import make_mesh
from resesop.results.result import Location, Result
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

    path: Path | str
    mesh: MeshData
    values: Floats
    location: Location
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
    if isinstance(source.file, Given) and source.file.is_function:
        _allow_keys(source, "a function")
        points = domain.on_whole_mesh(lambda mesh: mesh.points[:: 1 + len(mesh.points) // 64])
        with together(domain.comm):
            formulas = function_formulas(source.file, points, clock is not None)
        return formulas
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
    if isinstance(source.file, Given):
        return _from_object(source, source.file, clock, mesh)
    path, suffix = source.file, source.file.suffix.lower()
    if path.is_dir():
        return [_from_result(source, load(path), clock, mesh)]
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
        return [as_raster(path, read_array(path), source.bounds, mesh)]
    if is_esri_grid(path):
        _allow_keys(source, "an ESRI grid", "name")
        return [read_esri_grid(path, mesh)]
    _allow_keys(source, "a table", "name", "columns")
    return [read_value_table(path, source.name, source.columns, mesh, clock)]


def _from_object(
    source: FieldFile, given: Given, clock: Clock | None, mesh: MeshData
) -> list[_Stored]:
    if isinstance(given.content, Result):
        return [_from_result(source, given.content, clock, mesh)]
    if isinstance(given.content, MemoryTable):
        _allow_keys(source, "a table", "name", "columns")
        return [read_value_table(given.content, source.name, source.columns, mesh, clock)]
    array, name = given.content, str(given)
    _allow_keys(source, "an array", "bounds", "component")
    places = [] if source.bounds else _places_of_arrays(given.mesh)
    matches = [each for each in places if each[2] == len(array)]
    if matches and (array.ndim == 1 or (array.ndim == 2 and array.shape[1] <= MOST_COMPONENTS)):
        if len(matches) > 1:
            raise InputError(
                f"The {name} fits both the nodes and the cells of the mesh. Give a function, or a "
                "DataFrame of points and values."
            )
        if not np.isfinite(array).all():
            raise InputError(f"The {name} has NaN or infinity. Give a number in every entry.")
        own, location, _ = matches[0]
        components = _components(source, array.reshape(len(array), -1).T, own.dimension)
        return [_MeshField(name, own, each, location, _gap(mesh)) for each in components]
    is_image = array.ndim == mesh.dimension > 1 and min(array.shape) > mesh.dimension + 1
    if source.bounds or is_image:
        _allow_keys(source, "an image", "bounds")
        return [as_raster(name, array, source.bounds, mesh)]
    counts = alternatives([f"{count:,} {at}s" for _, at, count in places] or ["no known nodes"])
    raise InputError(
        f"The {name} does not fit the mesh as [mesh] gives it, which has {counts}. Give a value "
        "for each of those, or an image. For a field on another mesh, give its Result, a "
        "function, or a DataFrame of points and values."
    )


def _places_of_arrays(section: Mesh | None) -> list[tuple[MeshData, Location, int]]:
    """Return the nodes and the cells of the section's mesh, before and after its refinement."""
    if section is None:
        return []
    meshes = [make_mesh(section.model_copy(update={"refine": 0}))]
    meshes += [refine(meshes[0], section.refinements)] if section.refinements else []
    return [
        place
        for each in meshes
        for place in ((each, "node", len(each.points)), (each, "cell", len(each.cells)))
    ]


def _from_result(
    source: FieldFile, result: Result, clock: Clock | None, mesh: MeshData
) -> _MeshField | Series:
    _allow_keys(source, "a result", "name")
    field, name = choose_field(result, source.name), str(source.file)
    if field.times is None:
        return _MeshField(name, result.mesh, field.values, field.location, _gap(mesh))
    if clock is None:
        raise not_in_time(name)
    return Series(name, field.times, field.values)


def _allow_keys(source: FieldFile, kind: str, *keys: str) -> None:
    for key in source.model_dump(exclude_defaults=True, exclude={"file", *keys}):
        raise InputError(f"{source.file} is {kind}, for which {key} has no meaning. Leave it out.")


def _gap(mesh: MeshData) -> float:
    return LARGEST_GAP * mesh.extent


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
