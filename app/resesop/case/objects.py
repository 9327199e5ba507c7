"""What a Python program gives in place of a file: tables, arrays, functions, results and meshes."""

import hashlib
import sys
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from pde_models.geometry.mesh_data import MeshData
from resesop.inputs.memory_tables import MemoryTable
from resesop.inputs.meshes import from_dolfinx, from_meshio, is_dolfinx_mesh


class Given:
    """An object in a case. A stored case has its description, and a fingerprint its digest.

    Attributes:
        content: A MemoryTable, a MeshData, an array, a Result or a function.
        digest: That of its content. A function's values are compared once there is a mesh.
        mesh: For an array, the section [mesh] to whose nodes or cells it may belong.
        start: For a function, the first time at which it must be defined.
    """

    def __init__(self, content: Any, description: str, digest: str) -> None:
        self.content, self.digest, self._description = content, digest, description
        self.mesh: Any = None
        self.start = 0.0

    @property
    def is_function(self) -> bool:
        return callable(self.content)

    def __repr__(self) -> str:
        return f"<{self._description}>"

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Given):
            return NotImplemented
        return other.content is self.content if self.is_function else other.digest == self.digest


class Listed(list[Any]):
    """An array as a list, for the keys that take one. The others find the array in `array`."""

    def __init__(self, array: np.ndarray) -> None:
        super().__init__(array.tolist())
        self.array = array


def plain(value: Any) -> Any:
    """Copy a value, turning what scripts commonly pass into the types of TOML.

    This is collective on the ranks of any DOLFINx mesh in it.
    """
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_dolfinx_mesh(value):
        return from_dolfinx(value, "mesh.data")
    if isinstance(value, np.ndarray) and value.ndim:
        return Listed(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Listed):
        return Listed(value.array)
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def is_mesh(value: Any) -> bool:
    """Tell whether a value that has passed `plain` is a mesh."""
    meshio = sys.modules.get("meshio")
    return isinstance(value, MeshData) or (meshio is not None and isinstance(value, meshio.Mesh))


def given_mesh(value: Any) -> Given:
    if not is_mesh(value):
        raise ValueError("is for a meshio or DOLFINx mesh, from Python. For a file, give mesh.file")
    mesh = deepcopy(value) if isinstance(value, MeshData) else from_meshio(value, "mesh.data")
    return Given(mesh, f"mesh of {len(mesh.cells):,} cells", digest_of(mesh))


def given_table(value: Any, name: str) -> Given:
    if isinstance(value, dict):
        value = {heading: _unlisted(each) for heading, each in value.items()}
    table = MemoryTable.of(_unlisted(value), name)
    return Given(table, str(table), table.digest)


def given_value(value: Any) -> Given:
    """Return an array, a table, a result or a function as the source of a value."""
    if hasattr(value, "fields") and hasattr(value, "summary"):
        fields = {name: (f.location, f.values, f.times) for name, f in value.fields.items()}
        digest = digest_of([value.mesh.points, value.mesh.cells, fields])
        return Given(deepcopy(value), f"result for {', '.join(fields)}", digest)
    if hasattr(value, "ufl_shape"):
        raise ValueError(
            "a DOLFINx function or UFL expression is no value. Give a Python function of the "
            "coordinates, or an array with a value for each row of mesh.geometry.x"
        )
    if callable(value):
        return Given(value, f"function {getattr(value, '__name__', '').strip('<>')}".strip(), "")
    if hasattr(value, "columns") or getattr(getattr(value, "index", None), "name", None):
        return given_table(value, "the table")
    array = np.ma.asarray(_unlisted(value))
    if array.dtype.kind not in "biuf" or not (array.ndim and array.size):
        raise ValueError(
            "must be a number, an expression, an array of real numbers, a DataFrame, a function "
            f"or a Result, not {value!r:.60}"
        )
    numbers = np.ma.filled(array.astype(float), np.nan)
    return Given(numbers, f"array of shape {numbers.shape}", digest_of(numbers))


def digest_of(value: Any) -> str:
    """Return a hash of arrays and plain values, and of lists, tables and dataclasses of them."""
    if isinstance(value, np.ndarray):
        kind = np.float64 if value.dtype.kind == "f" else np.int64
        data = str(value.shape).encode() + value.astype(kind).tobytes()
    elif isinstance(value, dict) or is_dataclass(value):
        return digest_of(list((value if isinstance(value, dict) else vars(value)).items()))
    elif isinstance(value, list | tuple):
        data = "".join(map(digest_of, value)).encode()
    else:
        data = str(value).encode()
    return hashlib.sha256(data).hexdigest()


def _unlisted(value: Any) -> Any:
    return value.array if isinstance(value, Listed) else value
