"""The result of a reconstruction, in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_models.geometry.mesh_data import Floats, Indices, MeshData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resesop.uncertainty.posterior import Posterior

type End = Literal["lower", "upper"]
type Location = Literal["node", "cell"]
type Bounds = Sequence[Sequence[float]]

CONFIDENCE = 0.95  # of the interval of a constant in the summary


@dataclass(frozen=True, eq=False)
class RecoveredField:
    """One unknown in physical units, with a value for each node, each cell or each time.

    Attributes:
        name: The name of the unknown.
        location: Whether the arrays have an entry for each "node" or each "cell".
        logarithmic: Whether the model interpolates the logarithm of the values.
        values: The reconstruction.
        initial: The initial guess.
        truth: The true values, if known.
        sensitivity: How strongly the data depend on each value, scaled to a maximum of 1, if it
            was computed.
        support: The nodes or cells at which the field was reconstructed, or None for all of them.
            Elsewhere `values` equals `initial`.
        on_boundary: Whether the field is defined on a boundary only.
        times: For a function of time, the ascending time of each value. It is interpolated
            between them, is the same everywhere, and has "node" as its location.
        lower: The lower end of each value's interval, if the result has intervals.
        upper: The upper end.
        deviation: The posterior's standard deviation of the values, or of their logarithm.
        variance_reduction: The share of the prior's variance that the data removed, from 0 to 1.
    """

    name: str
    location: Location
    logarithmic: bool
    values: Floats
    initial: Floats
    truth: Floats | None = None
    sensitivity: Floats | None = None
    support: Indices | None = None
    on_boundary: bool = False
    times: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    deviation: Floats | None = None
    variance_reduction: Floats | None = None

    def sought(self) -> NDArray[np.bool_]:
        """Return the support as a mask over the values."""
        mask = np.zeros(len(self.values), dtype=bool)
        mask[slice(None) if self.support is None else self.support] = True
        return mask


@dataclass(frozen=True, eq=False)
class Site:
    """Where a field's values lie for the posterior.

    Attributes:
        places: The point of each value that was sought. That of a constant is its number.
        volumes: The volume that each value stands for.
        bounds: Those of the values, or of their logarithm.
        constants: The name of each constant, by its number.
    """

    places: Floats
    volumes: Floats
    bounds: tuple[float, float]
    constants: dict[int, str]


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What a result keeps for random fields and for the intervals of means."""

    level: float
    posterior: "Posterior"
    sites: dict[str, Site]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A finished reconstruction, as returned by `run` and `load`.

    Attributes:
        summary: The outcome and cost, as in summary.json. `summary["converged"]` says whether the
            stopping rule was met.
        history: A row for each iterate, as in history.csv.
        case: The settings, with defaults and changes filled in.
        mesh: The whole mesh, with its `points`, `cells` and named groups.
        fields: The reconstructed unknowns, by name.
        readings: Columns with a row for each reading: `experiment`, `value` and `prediction`, and
            where they apply `x`, `y`, `z`, `time`, `component`, `sensor`, `quantity`, `channel`,
            `row`, `sigma`, `held_out` and `outlier`. A survey has `electrodes`, `midpoint`,
            `pseudodepth` and `misfit`.
        states: The state u of each experiment at the reconstruction, by name, with a row for each
            of `mesh.points`. A state of several components has a column for each. A transient
            problem has such an array for each of `times`, along a first axis.
        times: The times of the states, or None for a steady problem.
    """

    summary: dict[str, Any]
    history: list[dict[str, Any]]
    case: dict[str, Any]
    mesh: MeshData
    fields: dict[str, RecoveredField]
    readings: dict[str, NDArray[Any]]
    _uncertainty: Uncertainty | None = None
    states: dict[str, Floats] = field(default_factory=dict)
    times: Floats | None = None

    def __repr__(self) -> str:
        summary, names = self.summary, ", ".join(self.fields)
        outcome = "converged" if summary.get("converged") else "NOT converged"
        parts = [
            f"{outcome} ({summary.get('stop_reason')}) after {summary.get('iterations')} iterations"
        ]
        shown = {key: summary.get(key) for key in ("residual", "delta", "relative_error")}
        parts += [f"{key} {value:.3g}" for key, value in shown.items() if value is not None]
        if count := len(summary.get("warnings", [])):
            parts.append(f"{count} warning(s) in summary['warnings']")
        return f"<Result {summary.get('name', 'case')!r} for {names}: {', '.join(parts)}>"

    def _repr_png_(self) -> bytes:
        """The picture that Jupyter shows."""
        from resesop.results.report import Report

        return Report(self).picture()

    def plot(self) -> "Figure":
        """Draw the picture of reconstruction.png.

        Returns:
            A new figure of `matplotlib.pyplot`, to be shown, changed or saved.
        """
        from resesop.results.report import Report

        return Report(self).overview_panels().pyplot_figure()

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write the result folder, as a run with `out` does. Any or all ranks may call this.

        Args:
            folder: The folder. Nothing is done if it holds this very result already.
            overwrite: Replace another result that it holds.

        Raises:
            InputError: If the folder holds another result or files that would be replaced, holds
                an unfinished run, or cannot be written.
        """
        from resesop.results.store import save_guarded

        save_guarded(self, Path(folder), overwrite)

    def sample(
        self, points: ArrayLike, name: str | None = None, *, end: End | None = None
    ) -> Floats:
        """Evaluate a field at points, or a function of time at times.

        Args:
            points: A row of coordinates for each point. Times, and points in 1D, may be a list.
            name: The field. It may be left out if there is only one.
            end: "lower" or "upper" for that end of the intervals, in place of the values.

        Returns:
            A value for each point, in physical units.

        Raises:
            InputError: If `name` does not select a field, or a point is malformed, outside the
                mesh, or off the boundary on which the field is defined, or a time is outside the
                span of the function, or the result lacks the intervals that `end` asks for.
        """
        from resesop.results.intervals import at_end
        from resesop.results.sampling import choose_field, sample

        return sample(self.mesh, choose_field(at_end(self, end), name), points)

    def grid(
        self,
        pixels: int = 256,
        name: str | None = None,
        bounds: Bounds | None = None,
        *,
        end: End | None = None,
    ) -> Floats:
        """Evaluate a field at the pixel centres of a regular grid.

        Args:
            pixels: The pixels along each axis: at most 10⁷ in 1D, 10,000 in 2D and 512 in 3D.
            name: The field. It may be left out if there is only one.
            bounds: The box that the grid covers, as (min, max) for each axis.
                By default the mesh's bounding box, or that of a survey's section.
            end: "lower" or "upper" for that end of the intervals, in place of the values.

        Returns:
            The values, with NaN outside the mesh. Row 0 is the top, as in an image. In 3D,
            `grid[:, :, k]` is the image of the k-th layer from below. In 1D, x ascends.

        Raises:
            InputError: If an argument is invalid, or the field is defined on a boundary only or is
                a function of time.
        """
        from resesop.results.intervals import at_end
        from resesop.results.sampling import choose_field, pixel_axes, rasterize
        from resesop.results.section import default_bounds

        bounds = default_bounds(self) if bounds is None else bounds
        axes = pixel_axes(self.mesh, pixels, bounds)
        return rasterize(self.mesh, choose_field(at_end(self, end), name), axes)

    def export(self, path: str | Path, pixels: int = 256, *, end: End | None = None) -> None:
        """Write the fields to a file for another program.

        Args:
            path: The file. Its suffix selects the format: .vtu or .csv for values on the mesh,
                .npy or .mat for values on a grid. A grid leaves out fields on a boundary. Only .csv
                and .mat hold functions of time.
            pixels: The pixels along each axis of a grid.
            end: "lower" or "upper" for that end of the intervals, in place of the values.
                Without it, all formats but .npy hold both ends beside the values.

        Raises:
            InputError: If the suffix is unknown, its format can hold none of the fields, the file
                cannot be written, or `pixels` is out of range for a grid.
        """
        from resesop.results.export import export
        from resesop.results.intervals import at_end

        export(at_end(self, end), Path(path), pixels)

    def mean_interval(
        self, region: str | None = None, name: str | None = None
    ) -> tuple[float, float, float]:
        """Find the interval of a field's mean. With a log transform it is the geometric mean.

        Args:
            region: A region of the mesh, or a condition such as "x < 500 and y > 0", or one on t
                for a function of time. By default the mean is over the whole field.
            name: The field. It may be left out if there is only one.

        Returns:
            The mean of the reconstruction, and the interval's lower and upper end.

        Raises:
            InputError: If the result has no intervals, or an argument selects nothing.
        """
        from resesop.results.intervals import mean_interval
        from resesop.results.sampling import choose_field

        return mean_interval(self, choose_field(self, name), region)

    def random_fields(self, count: int = 1, seed: int = 0) -> dict[str, Floats]:
        """Draw fields from the posterior, in physical units and within the bounds.

        Args:
            count: The number of draws. More of them begin with the same ones.
            seed: The seed of the random numbers.

        Returns:
            For each field by name, a row like its `values` for each draw. The rows of the same
            number belong together.

        Raises:
            InputError: If the result has no intervals.
        """
        from resesop.results.intervals import random_fields

        return random_fields(self, count, seed)
