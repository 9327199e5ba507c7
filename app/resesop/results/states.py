"""The states as files for ParaView: states.vtu, and for a transient problem a series of them."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from pde_models.geometry.mesh_data import Floats
from resesop.results.result import Result
from resesop.results.vtu import VtuWriter

STATES_FILE = "states.vtu"
SERIES_FILE = "states.pvd"
SERIES_FOLDER = "states"
_STEP_FILE = re.compile(r"step\d{3}\.vtu")


def state_files(result: Result, vtu: VtuWriter) -> dict[str, Callable[[Path], object]]:
    """Return the function that writes each file, by the file's path within the folder."""
    write = partial(_write_states, result, vtu)
    if result.times is None:
        return {STATES_FILE: partial(write, slice(None))} if result.states else {}
    names = [f"{SERIES_FOLDER}/step{step:03}.vtu" for step in range(len(result.times))]
    return {
        STATES_FILE: partial(write, -1),
        **{name: partial(write, step) for step, name in enumerate(names)},
        SERIES_FILE: partial(Path.write_text, data=_series(names, result.times)),
    }


def remove_series(folder: Path) -> None:
    """Delete an earlier series, but nothing else that its folder may hold."""
    for path in (folder / SERIES_FOLDER).glob("*.vtu"):
        if _STEP_FILE.fullmatch(path.name):
            path.unlink()
    (folder / SERIES_FILE).unlink(missing_ok=True)
    with suppress(OSError):
        (folder / SERIES_FOLDER).rmdir()


def _write_states(result: Result, vtu: VtuWriter, step: int | slice, path: Path) -> None:
    several = len(result.states) > 1
    arrays = {f"u_{name}" if several else "u": each[step] for name, each in result.states.items()}
    vtu.write(path, {name: _as_vtk_vector(each) for name, each in arrays.items()}, {})


def _as_vtk_vector(values: Floats) -> Floats:
    """ParaView draws arrows and deformations only for three components."""
    return np.pad(values, ((0, 0), (0, 1))) if values.shape[1:] == (2,) else values


def _series(names: list[str], times: Floats) -> str:
    entries = (
        f'<DataSet timestep="{time!r}" file="{name}"/>\n'
        for name, time in zip(names, times.tolist(), strict=True)
    )
    opening = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
    return opening + "".join(entries) + "</Collection>\n</VTKFile>\n"
