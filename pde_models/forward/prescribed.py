"""Initial states and Dirichlet values that depend on an unknown."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pde_models.fem.dofs import Dofs
from pde_models.forward.coefficients import Coefficient
from pde_models.forward.conditions import Conditions
from pde_models.geometry.mesh_data import Floats

# Where a coefficient jumps, the state takes the mean of the cells around. A cell in which the
# coefficient is not sought has this weight, so that it counts only if there is no other.
UNSOUGHT_WEIGHT = 1e-20


class PrescribedUnknowns:
    """The linear map from the coefficients to their part of those values. Methods are collective.

    Attributes:
        names: The names of the unknowns that occur in an initial state or a Dirichlet value.
    """

    def __init__(
        self, dofs: Dofs, coefficients: Sequence[Coefficient], conditions: Conditions
    ) -> None:
        self._dofs, self._coefficients = dofs, coefficients
        # By coefficient: its factors, and the sums and shares that interpolate it at the nodes.
        self._parts: dict[int, tuple[Floats, sparse.csr_array, Floats]] = {}
        for number, coefficient in enumerate(coefficients):
            if (factors := conditions.factors(coefficient.unknown.name)) is not None:
                sums = _sums_over_cells(dofs, coefficient)
                counts = dofs.summed_over_ranks(sums.sum(axis=1))
                self._parts[number] = factors, sums, 1 / np.where(counts > 0, counts, 1)
        self.names = [coefficients[number].unknown.name for number in self._parts]

    def add(self, by_step: Sequence[Floats], states: Floats) -> None:
        """Add to the states the part of coefficients that have these values."""
        for number, (factors, sums, shares) in self._parts.items():
            for step, values in enumerate(by_step[number]):
                states[step] += factors[step] * shares * self._dofs.summed_over_ranks(sums @ values)

    def add_transposed(self, loads: Floats, covectors: Sequence[list[Floats]]) -> None:
        """Add to each experiment's covectors, given this rank's part of that of the states."""
        for number, (factors, sums, shares) in self._parts.items():
            for step, experiment in np.ndindex(loads.shape[:2]):
                own = factors[step, experiment] * loads[step, experiment]
                part = (shares * self._dofs.summed_over_ranks(own)) @ sums
                self._coefficients[number].add(covectors[experiment][number], step, part)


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
