"""Data with the model that predicts them: what a family builds from a case."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, Literal

from numpy.typing import NDArray
from petsc4py import PETSc

from pde_models.fem.domain import Domain
from pde_models.forward.linearization import PdeLinearization
from pde_models.forward.model import PdeModel
from pde_models.forward.observations import Sensors
from pde_models.forward.operator import ForwardOperator
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from resesop.case.sections import Mesh
from resesop.problem.meshes import make_mesh
from resesop.results.result import Result
from resesop.solver import Space

# A table with a row for each reading.
type Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class NoiseLevel:
    """δ, and where it comes from."""

    delta: float | None = None
    source: str = "unknown"
    floor: float | None = None  # the estimated noise level, if δ is unknown or far below it
    # The number of readings whose independent errors make up δ, if δ is only their expected norm.
    count: int | None = None
    # Whether it is estimated from the readings' scatter, which misses errors that they share.
    from_scatter: bool = False


@dataclass(frozen=True)
class Discretizer:
    """Builds a family's model on other meshes and time grids.

    Attributes:
        make_model: Returns a model of the same readings, with keys in the same order, on this
            domain and these times. A steady problem has None for the times. Collective.
        make_mesh: Builds the whole mesh of a [mesh] section.
        fits_changes: Whether only the readings' change from the start is fitted, as after a
            reference. The model's error at the start then cancels.
        make_field_model: If a whole field is read, does as `make_model`, but with readings at the
            other domain's own degrees of freedom.
        check: What checks.discretization = "auto" stands for.
    """

    make_model: Callable[[Domain, Floats | None], PdeModel]
    make_mesh: Callable[[Mesh], MeshData] = make_mesh
    fits_changes: bool = False
    make_field_model: Callable[[Domain, Floats | None], PdeModel] | None = None
    check: bool | Literal["auto"] = "auto"


@dataclass(frozen=True)
class Evaluation:
    """A point with its residual F(x) − y."""

    operator: ForwardOperator
    x: PETSc.Vec
    residual: PETSc.Vec

    @cached_property
    def linearization(self) -> PdeLinearization:
        """F and F' at this point. The first use solves for them, and is collective."""
        return self.operator.linearize(self.x)


def by_name(names: Iterable[str], states: Floats) -> dict[str, Floats]:
    """Return the states of a model that solves for each experiment."""
    return dict(zip(names, states.swapaxes(0, 1), strict=False))


def with_headings(columns: Columns, headings: Mapping[str, str | list[str]]) -> Columns:
    """Return the columns under the single headings of data.columns."""
    single = {name: each for name, each in headings.items() if isinstance(each, str)}
    return {single.get(name, name): each for name, each in columns.items()}


def _by_number(states: Floats) -> dict[str, Floats]:
    return by_name(map(str, count(1)), states)


@dataclass(frozen=True)
class Measurements:
    """The equation F(x) = y of a case.

    Attributes:
        model: The operator F.
        data: The vector y. It may hold weighted combinations of the user's readings.
        noise: The norm of the error in y.
        observed: The kind of readings, as summary.json names it.
        readings: Returns on rank 0 the user's readings, with their predictions at a point.
            Collective.
        calibration: What was fitted before the iteration, for summary.json.
        groups: A group number for each entry of y, in the order of their keys. The entries of a
            group are held out together.
        held_out: A space that measures the held-out readings alone.
        discretizer: Builds the model on other levels. Without it, none can be checked.
        sensors: The place and time of each measured reading, if it has them.
        dropped: The number of the user's readings that were left out as unusable.
        summarize: Returns further entries for summary.json, from the result.
        of_interest: 1 for each parameter that counts in the error against a truth, and else 0.
        model_error: The exact readings minus the model's, if they are known and δ includes them.
        named_states: Returns from a model's states that of each experiment, as (times, dofs).
        data_file: Lays out columns like those of `readings` as a valid data.file. Collective.
    """

    model: PdeModel
    data: PETSc.Vec
    noise: NoiseLevel
    observed: str
    readings: Callable[[Evaluation], Columns]
    calibration: dict[str, Any] = field(default_factory=dict)
    groups: Indices | None = None
    held_out: Space | None = None
    discretizer: Discretizer | None = None
    sensors: Sensors | None = None
    dropped: int = 0
    summarize: Callable[[Result], dict[str, Any]] | None = None
    of_interest: PETSc.Vec | float = 1.0
    model_error: PETSc.Vec | None = None
    named_states: Callable[[Floats], dict[str, Floats]] = _by_number
    data_file: Callable[[Columns], Columns] = dict

    @property
    def fits_changes(self) -> bool:
        return self.discretizer is not None and self.discretizer.fits_changes
