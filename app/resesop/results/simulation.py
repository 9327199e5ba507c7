"""The outcome of a forward solve, in memory and as a folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from pde_models.geometry.mesh_data import Floats, MeshData
from resesop.errors import InputError, option
from resesop.results.files import atomic_path, explain_write_errors
from resesop.results.folder import CHECKPOINT_MANIFEST
from resesop.results.result import Result
from resesop.results.states import SERIES_FILE, STATES_FILE, remove_series, state_files
from resesop.results.store import is_finished
from resesop.results.tables import PREDICTIONS_FILE, write_columns, write_predictions
from resesop.results.views import write_view
from resesop.results.vtu import VtuWriter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resesop.results.drawing.panels import Panels

READINGS_FILE = "readings.csv"
PICTURE_FILE = "states.png"
SIMULATION_FILES = (READINGS_FILE, PREDICTIONS_FILE, STATES_FILE, SERIES_FILE, PICTURE_FILE)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A forward solve, as returned by `simulate`.

    Attributes:
        readings: The simulated readings, as the columns of readings.csv. They are a valid
            data.table.
        warnings: The warnings that were logged.
    """

    readings: dict[str, NDArray[Any]]
    warnings: list[str]
    _solved: Result  # with the coefficient that was given, and no iteration

    @property
    def mesh(self) -> MeshData:
        """The whole mesh, with its `points`, `cells` and named groups."""
        return self._solved.mesh

    @property
    def states(self) -> dict[str, Floats]:
        """The state of each experiment at the mesh's nodes, as in `Result.states`."""
        return self._solved.states

    @property
    def times(self) -> Floats | None:
        """The times of the states, or None for a steady problem."""
        return self._solved.times

    @property
    def predictions(self) -> dict[str, NDArray[Any]]:
        """The case's data beside their predictions, as in `Result.readings`."""
        return self._solved.readings

    def plot(self) -> "Figure":
        """Return the picture of states.png as a figure of `matplotlib.pyplot`."""
        return self._panels().pyplot_figure()

    def _repr_png_(self) -> bytes:
        return self._panels().png()

    def __repr__(self) -> str:
        summary, count = self._solved.summary, len(self.predictions["value"])
        return (
            f"<Simulation {summary['name']!r} at {summary['solved_at']}: "
            f"{len(self.states)} experiment(s), {len(self.mesh.points):,} nodes, "
            f"{count:,} reading(s), {len(self.warnings)} warning(s)>"
        )

    def _panels(self) -> "Panels":
        from resesop.results.drawing.states import draw_simulation

        return draw_simulation(self._solved)


def refuse_folder(folder: Path, overwrite: bool) -> None:
    """Raise an InputError if a simulation would replace what it must not."""
    if is_finished(folder) or (folder / CHECKPOINT_MANIFEST).exists():
        raise InputError(
            f"{folder} holds a reconstruction, whose files a simulation would replace. Choose "
            f"another {option('out')}."
        )
    taken = [name for name in SIMULATION_FILES if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} holds a {taken[0]}. Pass {option('overwrite')} to replace it, or choose "
            f"another {option('out')}."
        )


def write_simulation(simulation: Simulation, folder: Path) -> None:
    """Write `SIMULATION_FILES`, in place of those of an earlier simulation."""
    solved = simulation._solved
    with explain_write_errors(folder):
        write_columns(simulation.readings, folder / READINGS_FILE)
        remove_series(folder)
        for name in set(SIMULATION_FILES) - {READINGS_FILE}:
            (folder / name).unlink(missing_ok=True)
        if solved.summary["has_data"]:
            write_predictions(solved, folder / PREDICTIONS_FILE)
        for name, write in state_files(solved, VtuWriter(solved.mesh)).items():
            (folder / name).parent.mkdir(exist_ok=True)
            with atomic_path(folder / name) as temporary:
                write(temporary)
    write_view(folder / PICTURE_FILE, lambda path: path.write_bytes(simulation._repr_png_()))
