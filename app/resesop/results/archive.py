"""The layout of result.h5: plain arrays with checksums, and one JSON text that names them.

A name chosen by the user is never an HDF5 path: a named array is stored under its list index.
"""

import io
import json
import math
from collections.abc import Buffer, Callable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from pde_models.geometry.mesh_data import MeshData
from resesop.results.result import RecoveredField, Result, Site, Uncertainty
from resesop.uncertainty.matern import Matern
from resesop.uncertainty.posterior import Part, Posterior

_MESH_GROUPS = ("regions", "facet_groups", "node_groups", "point_groups")
_MESH_ARRAYS = ("points", "cells", "ungraded_cells")
_MESH_METADATA = ("cell_type", "degree", "region_numbers", "boundary_numbers", "refinements")
_FIELD_ARRAYS = ("values", "initial", "truth", "sensitivity", "support", "times")
_FIELD_METADATA = ("name", "location", "logarithmic", "on_boundary")
# These are in a group apart from the fields, which a release without intervals does not read.
_INTERVAL_ARRAYS = ("lower", "upper", "deviation", "variance_reduction")
_POSTERIOR_ARRAYS = ("data", "noise", "shifts")
_CHUNK_BYTES = 2**20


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
    contents["point_numbers"] = mesh.point_numbers  # apart, as release 1 knows no such attribute
    if result.states:
        contents["states"] = list(result.states)
    intervals: dict[str, Any] = {}
    if result._uncertainty:
        contents["intervals"], intervals = _packed_intervals(result, result._uncertainty)
    arrays = intervals | {
        "contents": np.array([json.dumps(contents, default=lambda value: value.tolist())]),
        **{f"mesh/{key}": getattr(mesh, key) for key in _MESH_ARRAYS},
    }
    for kind in _MESH_GROUPS:
        arrays |= _numbered(f"mesh/{kind}", getattr(mesh, kind).values())
    for number, field in enumerate(result.fields.values()):
        arrays |= {f"fields/{number}/{key}": getattr(field, key) for key in _FIELD_ARRAYS}
    arrays |= {f"readings/{column}": values for column, values in result.readings.items()}
    arrays |= _numbered("states", result.states.values()) | {"states/times": result.times}

    # The HDF5 1.10 file format also has checksums on the headers.
    with _LateErrors(path) as stream, h5py.File(stream, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = version
        for key, values in arrays.items():
            if values is not None:
                _write_array(file, key, np.asarray(values))


def read_archive(path: Path, summary: dict[str, Any]) -> Result:
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        contents = json.loads(_read_array(file["contents"])[0])
        groups: dict[str, Any] = {
            kind: {name: file[f"mesh/{kind}/{number}"][()] for number, name in enumerate(names)}
            for kind, names in contents["groups"].items()
        }
        arrays = {key: file["mesh"][key][()] for key in _MESH_ARRAYS if key in file["mesh"]}
        groups["point_numbers"] = contents.get("point_numbers", {})
        mesh = MeshData(**arrays, **contents["mesh"], **groups)
        fields = {
            metadata["name"]: RecoveredField(**metadata, **_read_group(file[f"fields/{number}"]))
            for number, metadata in enumerate(contents["fields"])
        }
        readings = {key: _read_array(file[f"readings/{key}"]) for key in contents["readings"]}
        result = Result(summary, contents["history"], contents["case"], mesh, fields, readings)
        if names := contents.get("states"):
            arrays = _read_group(file["states"])
            states = {name: arrays[str(number)] for number, name in enumerate(names)}
            result = replace(result, states=states, times=arrays.get("times"))
        if "intervals" in contents:
            return _with_stored_intervals(result, contents["intervals"], file["intervals"])
    return result


def _packed_intervals(
    result: Result, uncertainty: Uncertainty
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return their entry in the JSON text, and their arrays."""
    posterior, fields = uncertainty.posterior, []
    arrays = {f"intervals/{key}": getattr(posterior, key) for key in _POSTERIOR_ARRAYS}
    for number, (name, field) in enumerate(result.fields.items()):
        part, site = posterior.parts[name], uncertainty.sites[name]
        fields.append({"prior": asdict(part.prior), "constants": list(site.constants.items())})
        own = {key: getattr(field, key) for key in _INTERVAL_ARRAYS}
        own |= {"knots": part.knots, "weights": part.weights}
        own |= {"places": site.places, "volumes": site.volumes, "bounds": site.bounds}
        arrays |= {f"intervals/{number}/{key}": values for key, values in own.items()}
    return {"level": uncertainty.level, "fields": fields}, arrays


def _with_stored_intervals(result: Result, contents: dict[str, Any], group: h5py.Group) -> Result:
    fields, parts, sites = {}, {}, {}
    for number, (name, stored) in enumerate(zip(result.fields, contents["fields"], strict=True)):
        own = _read_group(group[str(number)])
        parts[name] = Part(Matern(**stored["prior"]), own["knots"], own["weights"])
        bounds, constants = tuple(own["bounds"]), dict(stored["constants"])
        sites[name] = Site(own["places"], own["volumes"], bounds, constants)
        arrays = {key: own[key] for key in _INTERVAL_ARRAYS if key in own}
        fields[name] = replace(result.fields[name], **arrays)
    posterior = Posterior(parts, *(_read_array(group[key]) for key in _POSTERIOR_ARRAYS))
    uncertainty = Uncertainty(contents["level"], posterior, sites)
    return replace(result, fields=fields, _uncertainty=uncertainty)


class _LateErrors(io.FileIO):
    """A new file that raises a failed write's error at the end of its `with` block.

    HDF5 may crash the process if it sees a write fail, as on a full disk.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None

    def write(self, data: Buffer) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._error:
            raise self._error


def _numbered(group: str, arrays: Iterable[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {f"{group}/{number}": values for number, values in enumerate(arrays)}


def _write_array(file: h5py.File, key: str, values: NDArray[Any]) -> None:
    if values.dtype.kind in "UO":
        encode = partial(np.strings.encode, encoding="utf-8", errors="backslashreplace")
        values = _by_runs(encode, values.astype(str, copy=False))
        values = values.view(h5py.string_dtype("utf-8", values.itemsize))
    chunks = None
    if values.nbytes > _CHUNK_BYTES:  # h5py's own choice cuts through rows, which is slow
        count = math.ceil(values.nbytes / _CHUNK_BYTES)
        chunks = (math.ceil(len(values) / count), *values.shape[1:])
    file.create_dataset(key, data=values, chunks=chunks, fletcher32=True)


def _read_array(dataset: h5py.Dataset) -> NDArray[Any]:
    values = dataset[()]
    decode = partial(np.strings.decode, encoding="utf-8")
    return _by_runs(decode, values) if values.dtype.kind == "S" else values


def _by_runs(convert: Callable[[NDArray[Any]], NDArray[Any]], texts: NDArray[Any]) -> NDArray[Any]:
    """Convert each run of equal texts once: a column may repeat one name a million times."""
    is_first = np.ones(len(texts), dtype=bool)
    is_first[1:] = texts[1:] != texts[:-1]
    return convert(texts[is_first])[np.cumsum(is_first) - 1]


def _read_group(group: Mapping[str, h5py.Dataset]) -> dict[str, Any]:
    return {key: _read_array(dataset) for key, dataset in group.items()}
