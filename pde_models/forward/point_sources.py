"""Place the experiments' point sources in the mesh."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl

from pde_models.errors import ModelError
from pde_models.fem.deltas import Deltas, PointTerm
from pde_models.fem.dofs import Dofs
from pde_models.fem.step_means import StepMeans
from pde_models.forward.conditions import Experiment, nonzero_components
from pde_models.geometry.locate import locate


class PointSources:
    """The point sources of all experiments, for a state with these dofs. Collective."""

    def __init__(self, dofs: Dofs, experiments: Sequence[Experiment]) -> None:
        self._counts = [len(each.point_sources) for each in experiments]
        self._experiments = np.repeat(np.arange(len(experiments)), self._counts)
        self._points = np.array([s.point for each in experiments for s in each.point_sources])
        where = dofs.domain.on_whole_mesh(lambda mesh: locate(mesh, self._points))
        for n in np.flatnonzero(where.outside)[:1]:
            number = self._experiments[n]
            raise ModelError(
                f"The point source of experiment {experiments[number].name or number + 1} at "
                f"{self._points[n].tolist()} lies {where.distance[n]:.3g} outside the mesh. Check "
                "its coordinates and their units."
            )
        # One degree more than the state's keeps the loads right under a linear weight as well.
        self._deltas = Deltas(dofs.domain, dofs.degree + 1, where.cells, where.reference)

    def terms(
        self, experiments: Sequence[Experiment], means: Callable[[int], StepMeans]
    ) -> dict[int, PointTerm]:
        """Return a term for each component that has a rate, in the experiments or their factors."""
        rates = [
            each.point_sources[n].rate if each.point_sources else {}
            for each, count in zip(experiments, self._counts, strict=True)
            for n in range(count)
        ]
        places = self._deltas, self._points, self._experiments
        return {
            k: PointTerm(*places, [rate.get(k, 0.0) for rate in rates], means(k))
            for k in nonzero_components(rates)
        }

    def restricted(self, integral: ufl.Integral) -> ufl.Integral:
        """Return an integral of such terms over their cells alone, with the rule that they need."""
        measure = self._deltas.measure
        tag = measure.subdomain_id() if integral.subdomain_id() == "everywhere" else None
        return integral.reconstruct(subdomain_id=tag, metadata=measure.metadata())
