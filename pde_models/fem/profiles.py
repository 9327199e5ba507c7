"""Known functions of space and time, and the terms that represent them in a form."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from pde_models.errors import ModelError
from pde_models.fem.collective import together
from pde_models.fem.dofs import Dofs, scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.geometry.mesh_data import Floats, Indices

EVERYWHERE_ELSE = "default"


# Lower and upper values, or the opposite corners of boxes.
type Range = tuple[Floats, Floats]
# One time, or one for each point.
type Times = float | Floats


@dataclass(frozen=True)
class Formula:
    """A function of points, given as rows, and of a time.

    Attributes:
        at: Returns its values.
        continuous: False if they can jump.
        transient: Whether they depend on the time.
        bounds: Returns bounds on its values in boxes and spans of time, if any are known.
        products: Pairs whose products sum to it, if any are known. The second of each depends on
            the time alone.
        factors: The variables, such as "x", by which all of it is known to be multiplied.
        knots: For a series in time, the ascending times between which it is linear. A time that
            occurs twice is that of a jump.
        histories: For an expression, its largest parts that depend on the time alone.
        varies_in_space: False if it is known to depend on the time alone.
    """

    at: Callable[[Floats, Times], Floats]
    continuous: bool = True
    transient: bool = False
    bounds: Callable[[Range, tuple[Times, Times]], Range] | None = None
    products: tuple[tuple["float | Formula", "float | Formula"], ...] = ()
    factors: frozenset[str] = frozenset()
    knots: Floats | None = field(default=None, compare=False)
    histories: tuple["Formula", ...] = ()
    varies_in_space: bool = True


# A mapping gives a value for each region; where they overlap, the later one applies.
type Profile = float | Formula | Mapping[str, float | Formula]


def sample(profile: Profile, dofs: Dofs, where: Indices, time: float = 0.0) -> Floats:
    """Return the profile's values at these degrees of freedom. Collective."""
    if isinstance(profile, Formula):
        points = dofs.points[where]
        with together(dofs.domain.comm):
            values = profile.at(points, time)
        return values
    if not isinstance(profile, Mapping):
        return np.full(len(where), float(profile))
    values = np.full(len(where), np.nan)
    for region in sorted(profile, key=lambda name: name != EVERYWHERE_ELSE):
        inside = np.ones(len(where), bool)
        if region != EVERYWHERE_ELSE:
            cells = dofs.domain.cells(region)
            parts = [dofs.in_cells(cells, number) for number in range(dofs.component_count)]
            inside = np.isin(where, np.concatenate(parts))
        values[inside] = sample(profile[region], dofs, where[inside], time)
    if dofs.domain.comm.allreduce(bool(np.isnan(values).any()), MPI.LOR):
        raise ModelError(
            f"The regions {', '.join(profile)} leave part of the mesh without a value. "
            f"Name the other regions too, or add `{EVERYWHERE_ELSE} = ...`."
        )
    return values


def values_in(profile: Profile) -> list[float | Formula]:
    """Return the profile's value in each region, or its only one."""
    return list(profile.values()) if isinstance(profile, Mapping) else [profile]


def is_transient(profile: Profile) -> bool:
    """Return whether the profile depends on time."""
    return any(isinstance(value, Formula) and value.transient for value in values_in(profile))


def at_point(profile: Profile, point: Floats) -> float | Formula:
    """Return a number or a formula at one point, as a function of time alone."""
    assert not isinstance(profile, Mapping)
    if not isinstance(profile, Formula):
        return profile
    if not profile.transient:
        return float(profile.at(point[None], 0.0)[0])

    def at(_points: Floats, times: Times) -> Floats:
        return profile.at(point[None], times)

    def bounds(_box: Range, times: tuple[Times, Times]) -> Range:
        assert profile.bounds is not None
        return profile.bounds((point[None], point[None]), times)

    return Formula(at, transient=True, bounds=bounds, knots=profile.knots, varies_in_space=False)


def histories_of(profile: Profile, probes: Floats) -> Iterator[Formula]:
    """Yield the functions of time alone that the profile is known to depend on.

    A shape that moves, such as a wave, is also taken at each of the probes.
    """
    for value in values_in(profile):
        if isinstance(value, Formula):
            yield from value.histories if value.knots is None else [value]
            moving = (shape for shape, _ in value.products if is_transient(shape))
            for history in (at_point(shape, point) for shape in moving for point in probes):
                assert isinstance(history, Formula)
                yield history


def has_formula(profile: Profile) -> bool:
    """Return whether the profile is more than a number, or a number for each region."""
    return any(isinstance(value, Formula) for value in values_in(profile))


class KnownTerm:
    """One term of a form that stands for a profile in each experiment."""

    def __init__(
        self, domain: Domain, profiles: Sequence[Profile], degree: int, boundary: str | None = None
    ) -> None:
        self.profiles = profiles
        self.transient = any(map(is_transient, profiles))
        self._values: dict[int, Floats] = {}
        self._loaded: tuple[int, float] | None = None
        self._dofs: Dofs | None = None
        if not any(isinstance(profile, Formula | Mapping) for profile in profiles):
            self.term = fem.Constant(domain.mesh, 0.0)
            return
        jumps = any(
            isinstance(p, Mapping) or (isinstance(p, Formula) and not p.continuous)
            for p in profiles
        )
        self._dofs = scalar_dofs(domain, 0 if jumps and not boundary else degree)
        self._where = self._dofs.on_boundary(boundary) if boundary else np.arange(self._dofs.size)
        self.term = fem.Function(self._dofs.space)

    def first_alike(self, experiment: int) -> int:
        """Return the first experiment that has the same profile as this one."""
        return self.profiles.index(self.profiles[experiment])

    def load(self, experiment: int, time: float) -> None:
        """Put an experiment's values into the term. Collective."""
        first = self.first_alike(experiment)
        profile = self.profiles[first]
        wanted = (first, time if is_transient(profile) else 0.0)
        if wanted == self._loaded:
            return
        self._loaded = wanted
        if self._dofs is None:
            self.term.value = profile
            return
        if is_transient(profile) or first not in self._values:
            self._values[first] = sample(profile, self._dofs, self._where, time)
        self.term.x.array[self._where] = self._values[first]
