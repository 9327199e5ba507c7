"""Dirac deltas as terms of a form.

The L² projection of a delta onto the polynomials in its cell has the same integral against each of
them as the delta itself. So a form can hold point sources, and read any expression at points.
"""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from pde_models.fem.compatibility import cell_nodes
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Profile, at_point, is_transient
from pde_models.fem.quadrature import densities, gauss_rule
from pde_models.fem.step_means import StepMeans
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import element


class Deltas:
    """The deltas at some points, exact for polynomials up to `degree`.

    `cells` has the whole mesh's cell for each point, and `reference` the point within it.

    Attributes:
        space: The discontinuous space in which they lie.
        measure: Integrates over their cells, with a rule that is exact for them.
        rows: The points that lie on this rank.
        dofs: A row for each of those, with the degrees of freedom of its cell.
        values: The delta's values there.
    """

    def __init__(self, domain: Domain, degree: int, cells: Indices, reference: Floats) -> None:
        mesh = domain.mesh
        self.space = domain.broken_space(degree)
        self.rows, cells = domain.find(cells)
        self.dofs: Indices = self.space.dofmap.list[cells]
        order = mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        geometry = element(mesh.topology.cell_name(), order)
        exactness = 2 * degree + (0 if geometry.is_affine else order * domain.dimension)
        self.measure = domain.dx.over(np.unique(cells), degree=exactness)
        self.values = np.zeros(self.dofs.shape)
        if len(cells):
            points, weights = gauss_rule(geometry, exactness)
            nodes = mesh.geometry.x[cell_nodes(mesh)[cells], : domain.dimension]
            broken = self.space.ufl_element()
            basis, at_deltas = (broken.tabulate(0, p)[0] for p in (points, reference[self.rows]))
            masses = basis.T @ ((densities(geometry, nodes, points) * weights)[..., None] * basis)
            self.values = np.linalg.solve(masses, at_deltas[..., None])[..., 0]


class PointTerm:
    """One term of a form that stands for the point sources of each experiment. Collective.

    Args:
        deltas: Those of all experiments' sources.
        points: Their places.
        experiments: The experiment of each.
        rates: The rate of each.
        means: For the steps of time.
    """

    def __init__(
        self,
        deltas: Deltas,
        points: Floats,
        experiments: Indices,
        rates: Sequence[Profile],
        means: StepMeans,
    ) -> None:
        self.term = fem.Function(deltas.space)
        self.transient = any(map(is_transient, rates))
        self._ends = means.ends
        self._dofs, places = np.unique(deltas.dofs, return_inverse=True)
        # Sources may share a cell, so each gets a row with its values in all of their cells.
        self._values = np.zeros((len(deltas.rows), len(self._dofs)))
        np.put_along_axis(self._values, places.reshape(deltas.dofs.shape), deltas.values, axis=1)
        self._experiments = experiments[deltas.rows]
        by_step = [means.of_history(each)[0] for each in map(at_point, rates, points)]
        self._rates = np.array(by_step)[deltas.rows].T

    def first_alike(self, experiment: int) -> int:
        return experiment

    def load(self, experiment: int, time: float) -> None:
        """Put an experiment's rates, for the step that ends at this time, into the term."""
        rates = self._rates[self._ends.searchsorted(time)] * (self._experiments == experiment)
        self.term.x.array[self._dofs] = rates @ self._values
