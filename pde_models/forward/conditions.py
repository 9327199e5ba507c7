"""An experiment's sources, boundary conditions and initial state, and the values they prescribe."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pde_models.fem.dofs import Dofs
from pde_models.fem.profiles import Profile, is_transient, sample
from pde_models.forward.axisymmetry import on_surface
from pde_models.geometry.mesh_data import Floats, Indices, Mask

# A profile for each of some components of the state.
type Components = Mapping[int, Profile]
# A boundary group and a component.
type Constraint = tuple[str, int]


@dataclass(frozen=True)
class PointSource:
    """Adds its rate times a Dirac delta to the source."""

    point: tuple[float, ...]
    rate: Components


@dataclass(frozen=True)
class Experiment:
    """One excitation. Boundary conditions are keyed by the mesh's groups.

    Its sources, conditions and initial state may depend linearly on unknowns. Each such value is
    the entry here, plus each unknown times the same entry of `factors[unknown]`.
    """

    source: Components = field(default_factory=dict)
    dirichlet: Mapping[str, Components] = field(default_factory=dict)
    neumann: Mapping[str, Components] = field(default_factory=dict)
    # The flux is coefficient · (ambient − u).
    robin: Mapping[str, tuple[Components, Components]] = field(default_factory=dict)
    initial: Components = field(default_factory=dict)
    # The components of each known coefficient: one, unless it is a vector.
    knowns: Mapping[str, Sequence[Profile]] = field(default_factory=dict)
    name: str | None = None  # without one, messages give its number
    point_sources: Sequence[PointSource] = ()
    factors: Mapping[str, "Experiment"] = field(default_factory=dict)

    def loads(self) -> Iterator[Profile]:
        """Yield its sources and fluxes, which keep their totals in steps of any length."""
        for each in self, *self.factors.values():
            rates = [source.rate for source in each.point_sources]
            for table in each.source, *each.neumann.values(), *rates:
                yield from table.values()

    def other_values(self) -> Iterator[Profile]:
        """Yield its other boundary values and its known coefficients."""
        for each in self, *self.factors.values():
            robin = [table for pair in each.robin.values() for table in pair]
            for table in *each.dirichlet.values(), *robin:
                yield from table.values()
        for components in self.knowns.values():
            yield from components

    @property
    def fluxes(self) -> list[tuple[str, Components]]:
        """Each group with its Neumann values or its Robin coefficients."""
        return [*self.neumann.items(), *((group, pair[0]) for group, pair in self.robin.items())]

    @property
    def constraints(self) -> dict[Constraint, Profile]:
        conditions = self.dirichlet.items()
        return {(group, k): value for group, values in conditions for k, value in values.items()}


class Conditions:
    """The initial states and Dirichlet values of all experiments. Methods are collective.

    `times` are those of the states, and `steps` numbers the ones that are solved for.
    """

    def __init__(
        self,
        dofs: Dofs,
        experiments: Sequence[Experiment],
        times: Floats,
        steps: range,
        axisymmetric: bool,
    ) -> None:
        self._dofs = dofs
        self._experiments = experiments
        self._times, self._steps = times, steps
        constraints = {key for experiment in experiments for key in experiment.constraints}
        self._constrained = {key: dofs.on_group(*key) for key in sorted(constraints)}
        for group, k in self._constrained if axisymmetric else []:
            if not dofs.domain.is_point_group(group):
                self._constrained[group, k] = on_surface(dofs, group)
        for experiment in experiments if axisymmetric else []:
            for group, components in experiment.fluxes:
                if nonzero_components([components]):
                    on_surface(dofs, group)  # refuses the axis

    def fixed_dofs(self, experiment: int) -> Indices:
        """Return the degrees of freedom, ghosts included, that have a Dirichlet value."""
        dofs = [self._constrained[key] for key in self._experiments[experiment].constraints]
        return np.unique(np.concatenate([np.zeros(0, int), *dofs]))

    def is_prescribed(self) -> Mask:
        """Return which values of the states are initial or Dirichlet values."""
        prescribed = np.zeros((len(self._times), len(self._experiments), self._dofs.size), bool)
        prescribed[: self._steps[0]] = True
        for experiment in range(len(self._experiments)):
            prescribed[:, experiment, self.fixed_dofs(experiment)] = True
        return prescribed

    def initial_state(self, experiment: int) -> Floats:
        """Return the experiment's initial state or first guess, without its Dirichlet values."""
        return self._initial_state(self._experiments[experiment])

    def first_states(self) -> Floats:
        """Return the initial states at every time, with the Dirichlet values of each step.

        Unknowns count as zero in them.
        """
        return self._first_states(self._experiments)

    def factors(self, unknown: str) -> Floats | None:
        """Return what multiplies an unknown in the prescribed values, if anything does."""
        if unknown not in factor_names(self._experiments):
            return None
        factors = self._first_states(factors_of(self._experiments, unknown)) * self.is_prescribed()
        return factors if self._dofs.domain.comm.allreduce(int(factors.any())) else None

    def _first_states(self, experiments: Sequence[Experiment]) -> Floats:
        states = np.zeros((len(self._times), len(experiments), self._dofs.size))
        for number, experiment in enumerate(experiments):
            states[:, number] = self._initial_state(experiment)
            for key, profile in experiment.constraints.items():
                dofs = self._constrained[key]
                for step in self._steps:
                    if step == self._steps[0] or is_transient(profile):
                        values = sample(profile, self._dofs, dofs, self._times[step])
                    states[step, number, dofs] = values
        return states

    def _initial_state(self, experiment: Experiment) -> Floats:
        state = np.zeros(self._dofs.size)
        for component in nonzero_components([experiment.initial]):
            own = self._dofs.in_cells(slice(None), component)
            state[own] = sample(experiment.initial[component], self._dofs, own, self._times[0])
        return state


def factor_names(experiments: Sequence[Experiment]) -> list[str]:
    """Return the unknowns that are factors in a source, a condition or an initial state."""
    return list(dict.fromkeys(name for each in experiments for name in each.factors))


def factors_of(experiments: Sequence[Experiment], unknown: str) -> list[Experiment]:
    """Return the factors of an unknown in each experiment."""
    return [each.factors.get(unknown, Experiment()) for each in experiments]


def nonzero_components(tables: Sequence[Components]) -> list[int]:
    """Return the components that are not zero in every one of these tables."""
    return sorted({k for table in tables for k, profile in table.items() if profile != 0})
