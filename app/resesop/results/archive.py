"""The layout of result.h5: plain arrays with checksums, and one JSON text that names them.

A name chosen by the user is never an HDF5 path: a named array is stored under its list index.
"""

import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import MeshData
from resesop.results.result import RecoveredField, Result

_MESH_GROUPS = ("regions", "facet_groups", "node_groups", "point_groups")
_MESH_ARRAYS = ("points", "cells", "ungraded_cells")
_MESH_METADATA = ("cell_type", "degree", "region_numbers", "boundary_numbers", "refinements")
_FIELD_ARRAYS = ("values", "initial", "truth", "sensitivity", "support", "times")
_FIELD_METADATA = ("name", "location", "logarithmic", "on_boundary")


def write_archive(result: Result, path: Path, version: int) -> None:
    """Store everything but the summary."""
    mesh = result.mesh
    contents = {
        "mesh": {key: getattr(mesh, key) for key in _MESH_METADATA},
        "groups": {kind: list(getattr(mesh, kind)) for kind in _MESH_GROUPS if getattr(mesh, kind)},
        "fields": [
            {key: getattr(field, key) for key in _FIELD_METADATA}
            for field in result.fields.values()
        ],
        "readings": list(result.readings),
        "history": result.history,
        "case": result.case,
    }
    arrays = {
        "contents": np.array([json.dumps(contents, default=lambda value: value.tolist())]),
        **{f"mesh/{key}": getattr(mesh, key) for key in _MESH_ARRAYS},
    }
    for kind in _MESH_GROUPS:
        arrays |= _numbered(f"mesh/{kind}", getattr(mesh, kind).values())
    for number, field in enumerate(result.fields.values()):
        arrays |= {f"fields/{number}/{key}": getattr(field, key) for key in _FIELD_ARRAYS}
    arrays |= {f"readings/{column}": values for column, values in result.readings.items()}

    # HDF5 may crash the process when a write fails, as on a full disk, so it writes to memory.
    # The HDF5 1.10 file format also has checksums on the headers.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = version
        for key, values in arrays.items():
            if values is not None:
                _write_array(file, key, np.asarray(values))
    path.write_bytes(buffer.getvalue())


def read_archive(path: Path, summary: dict[str, Any]) -> Result:
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        contents = json.loads(_read_array(file["contents"])[0])
        groups: dict[str, Any] = {
            kind: {name: file[f"mesh/{kind}/{number}"][()] for number, name in enumerate(names)}
            for kind, names in contents["groups"].items()
        }
        arrays = {key: file["mesh"][key][()] for key in _MESH_ARRAYS if key in file["mesh"]}
        mesh = MeshData(**arrays, **contents["mesh"], **groups)
        fields = {
            metadata["name"]: RecoveredField(**metadata, **_read_group(file[f"fields/{number}"]))
            for number, metadata in enumerate(contents["fields"])
        }
        readings = {key: _read_array(file[f"readings/{key}"]) for key in contents["readings"]}
    return Result(summary, contents["history"], contents["case"], mesh, fields, readings)


def _numbered(group: str, arrays: Iterable[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {f"{group}/{number}": values for number, values in enumerate(arrays)}


def _write_array(file: h5py.File, key: str, values: NDArray[Any]) -> None:
    if values.dtype.kind in "UO":
        values = np.strings.encode(values.astype(str, copy=False), "utf-8", "backslashreplace")
        values = values.view(h5py.string_dtype("utf-8", values.itemsize))
    file.create_dataset(key, data=values, fletcher32=True)


def _read_array(dataset: h5py.Dataset) -> NDArray[Any]:
    values = dataset[()]
    return np.strings.decode(values, "utf-8") if values.dtype.kind == "S" else values


def _read_group(group: Mapping[str, h5py.Dataset]) -> dict[str, Any]:
    return {key: _read_array(dataset) for key, dataset in group.items()}
