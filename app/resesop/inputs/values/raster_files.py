"""Rasters from ESRI's ASCII grids and from NumPy's arrays."""

import io
import logging
import re
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError
from resesop.inputs.cells import parse_numbers
from resesop.inputs.text import read_bytes, read_text
from resesop.inputs.values.raster import Raster

log = logging.getLogger(__name__)

# A line of a grid's header: its key and its number.
_ENTRY = re.compile(
    r"\s*(n(?:cols|rows)|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)[ \t]+(\S+)",
    re.IGNORECASE,
)
_DEFAULT_NODATA = -9999.0  # that of the format
_NODATA_TOLERANCE = 1e-6  # relative: the header may have more digits than the pixels
# With fewer pixels along an axis, the half pixel at the edge is over 1 % of the array's extent.
_FEW_PIXELS = 50


def is_esri_grid(path: Path) -> bool:
    """Tell a grid from a table by its first line, since both may end in .asc or .txt."""
    start = read_bytes(path, 200).replace(b"\0", b"").decode("ascii", "ignore")
    return bool(_ENTRY.match(start)) and "cols" in start.lower()


def read_esri_grid(path: Path, mesh: MeshData) -> Raster:
    text, entries, end = read_text(path), {}, 0
    while entry := _ENTRY.match(text, end):
        entries[entry[1].lower()], end = [entry[2]], entry.end()
    numbers = parse_numbers(
        entries | {"pixels": text[end:].split()},
        " ",
        lambda key, index: f"{path}, " + (f"pixel {index + 1}" if key == "pixels" else key),
    )
    pixels = numbers.pop("pixels")
    header = {key: float(number[0]) for key, number in numbers.items()}

    def needed(*keys: str) -> float:
        for key in keys:
            if np.isfinite(header.get(key, np.nan)):
                return header[key]
        raise InputError(f"{path}: the header has no {' or '.join(keys)}. Add that line.")

    counts = np.array([needed("ncols"), needed("nrows")])
    sizes = np.array([needed("dx", "cellsize"), needed("dy", "cellsize")])
    corner = np.array([needed(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"])
    corner -= sizes / 2 * [f"{axis}llcorner" not in header for axis in "xy"]
    if (counts < 1).any() or (counts % 1).any() or (sizes <= 0).any():
        raise InputError(f"{path}: ncols, nrows or the cell size is not positive. Mend the header.")
    if len(pixels) != counts.prod():
        raise InputError(
            f"{path} has {len(pixels)} values, but its header says {counts[1]:g} rows of "
            f"{counts[0]:g}. Export or copy it again."
        )
    if mesh.dimension < 2:
        raise InputError(f"{path} is a raster in 2D, but the mesh is 1D. Give a table instead.")
    nodata = header.get("nodata_value", _DEFAULT_NODATA)
    pixels[np.isclose(pixels, nodata, rtol=_NODATA_TOLERANCE, atol=0)] = np.nan
    image = pixels.reshape(-1, int(counts[0]))
    return _raster(path, image, np.array([corner, corner + counts * sizes]), mesh)


def read_array(path: Path) -> Floats:
    try:
        image = np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except (ValueError, EOFError):
        image = np.array("")
    if image.dtype.kind not in "biuf" or not image.size:
        raise InputError(f"{path} is not an array of real numbers. Write one with numpy.save.")
    return image.astype(float)


def as_raster(
    path: Path | str, image: Floats, bounds: list[list[float]] | None, mesh: MeshData
) -> Raster:
    """Return an image whose pixels cover `bounds`, by default the mesh's bounding box."""
    box = np.transpose(bounds) if bounds else np.array([mesh.points.min(0), mesh.points.max(0)])
    if not image.ndim == box.shape[1] <= mesh.dimension:
        raise InputError(
            f"{path} has the shape {image.shape}, but the mesh is {mesh.dimension}D"
            + (f" and bounds has {len(bounds)} pair(s)" if bounds else "")
            + ". Save one field, with an axis for each of the mesh's and a pair of bounds for each."
        )
    raster = _raster(path, image, box, mesh)
    counts = np.array(_by_axes(image).shape)
    if not bounds and 1 < counts.max() < _FEW_PIXELS:
        half = (box[1] - box[0]) / (2 * np.maximum(counts - 1, 1))
        log.warning(
            "%s is read as pixels that cover the mesh%s. To confirm that, give bounds = %s. If its "
            "outer values lie on the mesh's edges, as from numpy.linspace, give bounds = %s.",
            path,
            ", with row 0 at the top" * (image.ndim > 1),
            *(_as_bounds(each) for each in (box, box + np.outer([-1, 1], half))),
        )
    return raster


def _raster(path: Path | str, image: Floats, box: Floats, mesh: MeshData) -> Raster:
    if not np.isfinite(image).any():
        raise InputError(f"{path} has NODATA or NaN in every pixel. Export it again.")
    return Raster(path, _by_axes(np.where(np.isfinite(image), image, np.nan)), box, mesh)


def _by_axes(image: Floats) -> Floats:
    """Index by x and y what has its rows from the top down."""
    return image[::-1].swapaxes(0, 1) if image.ndim > 1 else image


def _as_bounds(box: Floats) -> list[list[float]]:
    return [[float(f"{end:.10g}") for end in ends] for ends in box.T]
