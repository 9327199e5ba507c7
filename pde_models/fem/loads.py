"""Sources and fluxes as terms of a form, with their totals kept in each cell and step of time."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from pde_models.fem.dofs import scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula, Profile, is_transient, sample
from pde_models.fem.projection import Projection, Projector
from pde_models.fem.quadrature import Doubts
from pde_models.fem.step_means import StepMeans
from pde_models.geometry.mesh_data import Floats, Indices

logger = logging.getLogger(__name__)

# A total is not settled if its estimated error is above this share of the integral of |f|.
UNSETTLED_FROM = 0.01
# A load is narrow if the nodes, or the middles of the steps, would misplace this share of it.
NARROW_FROM = 0.05


@dataclass(frozen=True)
class NarrowLoad:
    """A source or flux that varies too fast for the cells, for the steps of time, or for both."""

    name: str  # as in "the flux on 'left' of experiment 1"
    in_space: bool
    in_time: bool


@dataclass(frozen=True)
class _Part:
    """In the cells of these rows, a load has a weight times a projection at each step."""

    rows: Indices | slice
    projections: list[Projection]
    weights: Floats
    in_time: Doubts


class LoadTerm:
    """One term of a form that stands for a load in each experiment. Collective.

    Args:
        projector: For the cells or facets on which it acts.
        means: For the steps of time.
        profiles: The load in each experiment.
        names: What messages call each of them.
    """

    def __init__(
        self,
        projector: Projector,
        means: StepMeans,
        profiles: Sequence[Profile],
        names: Sequence[str],
    ) -> None:
        self.profiles = profiles
        self.transient = any(map(is_transient, profiles))
        self.narrow: list[NarrowLoad] = []
        self._projector = projector
        self._domain: Domain = projector.dofs.domain
        self._means = means
        self._loaded: tuple[int, int] | None = None
        self._parts: dict[int, list[_Part]] = {}
        for number, name in enumerate(names):
            if self.first_alike(number) == number:
                self._parts[number] = list(self._parts_of(profiles[number]))
                self._judge(name, self._parts[number])
        parts = [part for each in self._parts.values() for part in each]
        jumps = any(isinstance(profile, Mapping) for profile in profiles) or any(
            len(projection.rows) for part in parts for projection in part.projections
        )
        self._broken = self._domain.comm.allreduce(jumps, MPI.LOR)
        self.term = fem.Function(projector.broken_space if self._broken else projector.dofs.space)

    def first_alike(self, experiment: int) -> int:
        """Return the first experiment that has the same profile as this one."""
        return self.profiles.index(self.profiles[experiment])

    def load(self, experiment: int, time: float) -> None:
        """Put an experiment's values, for the step that ends at this time, into the term."""
        first, projector = self.first_alike(experiment), self._projector
        transient = is_transient(self.profiles[first])
        step = int(np.searchsorted(self._means.ends, time)) if transient else 0
        if (first, step) == self._loaded:
            return
        self._loaded = first, step
        values = np.zeros(projector.table.shape if self._broken else len(projector.nodes))
        for part in self._parts[first]:
            weight, projection = part.weights[step], part.projections[step]
            if weight and self._broken:
                values[part.rows] += (weight * projection.nodal).take(projector.table[part.rows])
                values[projection.rows] += weight * projection.corrections
            elif weight:
                values += weight * projection.nodal
        dofmap = self.term.function_space.dofmap.list
        self.term.x.array[dofmap[projector.cells] if self._broken else projector.nodes] = values

    def _parts_of(self, profile: Profile) -> Iterator[_Part]:
        for rows, value in self._regions(profile):
            products = value.products if isinstance(value, Formula) else ()
            for shape, history in products or [(value, 1.0)]:
                if isinstance(shape, Formula) and isinstance(profile, Mapping):
                    shape = replace(shape, continuous=False)
                if isinstance(shape, Formula) and shape.transient:
                    shapes, in_time = self._means.of_product(shape, history)
                    projections = [self._projector.project(each, rows) for each in shapes]
                    yield _Part(rows, projections, np.ones(len(shapes)), in_time)
                    continue
                weights, in_time = self._means.of_history(history)
                if weights.any():
                    projection = self._projector.project(shape, rows)
                    yield _Part(rows, [projection] * len(weights), weights, in_time)

    def _regions(self, profile: Profile) -> list[tuple[Indices | slice, float | Formula]]:
        """Return the rows of the cells in which each of the profile's values applies."""
        if not isinstance(profile, Mapping):
            return [(slice(None), profile)]
        dofs = scalar_dofs(self._domain, 0)
        numbers = {region: float(number) for number, region in enumerate(profile)}
        owners = sample(numbers, dofs, dofs.space.dofmap.list[self._projector.cells, 0])
        return [(np.flatnonzero(owners == n), value) for n, value in enumerate(profile.values())]

    def _judge(self, name: str, parts: list[_Part]) -> None:
        """Warn if a load's total is in doubt, and note if the load is narrow."""
        size, in_space, in_time = 0.0, np.zeros(2), np.zeros(2)
        for part in parts:
            sizes = np.abs(self._means.lengths * part.weights) * [p.size for p in part.projections]
            size += sizes.sum()
            in_space += sizes @ [projection.doubts for projection in part.projections]
            in_time += sizes.sum() * np.array(part.in_time)
        errors, missed = np.array([in_space, in_time]).T
        if (missed > NARROW_FROM * size).any():
            self.narrow.append(NarrowLoad(name, *(missed > NARROW_FROM * size).tolist()))
        if errors.sum() > UNSETTLED_FROM * size:
            logger.warning(
                "The total of %s may be wrong by more than %g %%: its formula has a pole, or "
                "detail that is far finer than the %s. Widen that detail and keep its total%s.",
                name,
                100 * UNSETTLED_FROM,
                *(
                    ("cells", ". A thin layer on the boundary is better given as a flux")
                    if errors[0] > errors[1]
                    else ("steps of time", "")
                ),
            )
