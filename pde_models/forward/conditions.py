"""What an experiment adds to a weak form: sources, boundary conditions and an initial state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl

from pde_models.fem import forms
from pde_models.fem.dofs import Dofs
from pde_models.fem.profiles import KnownTerm, Profile, is_transient, sample
from pde_models.geometry.mesh_data import Floats, Indices

# A profile for each of some components of the state.
type Components = Mapping[int, Profile]
# A boundary group and a component.
type Constraint = tuple[str, int]


@dataclass(frozen=True)
class Experiment:
    """One excitation. Boundary conditions are keyed by the mesh's groups."""

    source: Components = field(default_factory=dict)
    dirichlet: Mapping[str, Components] = field(default_factory=dict)
    neumann: Mapping[str, Components] = field(default_factory=dict)
    # The flux is coefficient · (ambient − u).
    robin: Mapping[str, tuple[Components, Components]] = field(default_factory=dict)
    initial: Components = field(default_factory=dict)
    knowns: Mapping[str, Profile] = field(default_factory=dict)

    @property
    def constraints(self) -> dict[Constraint, Profile]:
        conditions = self.dirichlet.items()
        return {(group, k): value for group, values in conditions for k, value in values.items()}


class Conditions:
    """The terms that all experiments share, with values in `knowns`. Methods are collective."""

    def __init__(self, dofs: Dofs, experiments: Sequence[Experiment], u: Any, v: Any) -> None:
        self._dofs = dofs
        self._experiments = experiments
        constraints = {key for experiment in experiments for key in experiment.constraints}
        self._constrained = {key: dofs.on_boundary(*key) for key in sorted(constraints)}
        self.knowns: list[KnownTerm] = []
        self.terms = self._terms(forms.scalars(u), forms.scalars(v))

    def fixed_dofs(self, experiment: int) -> Indices:
        """Return the degrees of freedom, ghosts included, that have a Dirichlet value."""
        dofs = [self._constrained[key] for key in self._experiments[experiment].constraints]
        return np.unique(np.concatenate([np.zeros(0, int), *dofs]))

    def first_states(self, times: Floats, steps: range) -> Floats:
        """Return the initial states at every time, with the Dirichlet values of each step."""
        states = np.zeros((len(times), len(self._experiments), self._dofs.size))
        for number, experiment in enumerate(self._experiments):
            for component in _nonzero([experiment.initial]):
                dofs = self._dofs.in_cells(slice(None), component)
                states[:, number, dofs] = sample(experiment.initial[component], self._dofs, dofs)
            for key, profile in experiment.constraints.items():
                dofs = self._constrained[key]
                for step in steps:
                    if step == steps[0] or is_transient(profile):
                        values = sample(profile, self._dofs, dofs, times[step])
                    states[step, number, dofs] = values
        return states

    def _terms(self, u: list[Any], v: list[Any]) -> list[ufl.Form]:
        experiments, domain = self._experiments, self._dofs.domain
        sources = self._known([experiment.source for experiment in experiments])
        terms = [-source * v[k] * domain.dx for k, source in sources.items()]
        for group in dict.fromkeys(name for each in experiments for name in each.neumann):
            ds = domain.ds(group)
            fluxes = self._known([each.neumann.get(group, {}) for each in experiments], group)
            terms += [-flux * v[k] * ds for k, flux in fluxes.items()]
        for group in dict.fromkeys(name for each in experiments for name in each.robin):
            ds = domain.ds(group)
            pairs = [each.robin.get(group, ({}, {})) for each in experiments]
            transfer = self._known([coefficient for coefficient, _ in pairs], group)
            ambient = self._known([value for _, value in pairs], group)
            terms += [h * (u[k] - ambient.get(k, 0)) * v[k] * ds for k, h in transfer.items()]
        return terms

    def _known(self, tables: list[Components], boundary: str | None = None) -> dict[int, Any]:
        """Return a term for each component that is not zero in every experiment's table."""
        domain, degree, terms = self._dofs.domain, self._dofs.degree + 1, {}
        for k in _nonzero(tables):
            known = KnownTerm(domain, [table.get(k, 0.0) for table in tables], degree, boundary)
            self.knowns.append(known)
            terms[k] = known.term
        return terms


def _nonzero(tables: list[Components]) -> list[int]:
    return sorted({k for table in tables for k, value in table.items() if value != 0})
