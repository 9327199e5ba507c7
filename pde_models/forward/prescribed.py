"""Initial states and Dirichlet values that depend on an unknown."""

import numpy as np
from scipy import sparse

from pde_models.fem.dofs import Dofs
from pde_models.forward.coefficients import Coefficient
from pde_models.geometry.mesh_data import Floats

# Where a coefficient jumps, the state takes the mean of the cells around. A cell in which the
# coefficient is not sought has this weight, so that it counts only if there is no other.
UNSOUGHT_WEIGHT = 1e-20


class PrescribedPart:
    """The linear map from a coefficient to its part of those values. Methods are collective.

    Args:
        dofs: Those of the state.
        coefficient: The unknown.
        factors: What multiplies it, as (steps, experiments, dofs). They are zero where the state
            is not prescribed.
    """

    def __init__(self, dofs: Dofs, coefficient: Coefficient, factors: Floats) -> None:
        self._dofs, self._coefficient, self._factors = dofs, coefficient, factors
        self._sums = _sums_over_cells(dofs, coefficient)
        counts = dofs.summed_over_ranks(self._sums.sum(axis=1))
        self._shares = 1 / np.where(counts > 0, counts, 1)

    def add(self, by_step: Floats, states: Floats) -> None:
        """Add to the states the part of a coefficient that has these values."""
        for state, factors, values in zip(states, self._factors, by_step, strict=True):
            state += factors * (self._shares * self._dofs.summed_over_ranks(self._sums @ values))

    def add_transposed(self, loads: Floats, experiment: int, covector: Floats) -> None:
        """Add to the coefficient's covector, given this rank's part of that of the states."""
        for step, weighted in enumerate(self._factors[:, experiment] * loads[:, experiment]):
            shares = self._shares * self._dofs.summed_over_ranks(weighted)
            self._coefficient.add(covector, step, shares @ self._sums)


def _sums_over_cells(dofs: Dofs, coefficient: Coefficient) -> sparse.csr_array:
    """Return the matrix that adds up each cell's value of the coefficient at the state's nodes."""
    source, unknown = coefficient.dofs, coefficient.unknown
    columns, weights = source.space.dofmap.list, np.ones(source.size)
    if unknown.placement.space == "cell":
        weights = np.where(np.isin(np.arange(source.size), unknown.support), 1, UNSOUGHT_WEIGHT)
    matrix = sparse.csr_array((dofs.size, source.size))
    for component in dofs.point_components.values():
        nodes = component.space.element.basix_element.points
        shapes = source.space.element.basix_element.tabulate(0, nodes)[0, :, :, 0]
        parts = shapes * weights[columns][:, None], component.cell_dofs[..., None], columns[:, None]
        entries, *places = (each.ravel() for each in np.broadcast_arrays(*parts))
        matrix += sparse.csr_array((entries, places), matrix.shape)
    return matrix
