"""The derivative of uᵀAv by each degree of freedom of a coefficient, for many states u and v.

A degree of freedom changes A only on its patch, the cells around it. There the change is a small
dense matrix, so all pairs of states take two matrix products.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse

from pde_models.fem import forms
from pde_models.forward.equation import Equation
from pde_models.geometry.mesh_data import Floats, Indices

# A batch of patches has about this many values of states, which then stay in the cache.
BATCH_VALUES = 50_000


@dataclass(frozen=True)
class _Patches:
    """Patches with the same number of the state's degrees of freedom."""

    centres: Indices  # the coefficient's degree of freedom of each
    dofs: Indices  # a row for each
    entries: slice  # of their matrices, among those of all patches


class PatchDerivatives:
    """∂A/∂c for the Jacobian A of an equation with one scalar unknown c. Methods are collective."""

    def __init__(self, equation: Equation) -> None:
        domain, (coefficient,) = equation.domain, equation.coefficients
        self._dofs = coefficient.dofs
        # In discontinuous spaces, assembly leaves the matrix of each cell apart.
        broken = domain.broken_space(equation.dofs.degree)
        self._direction = fem.Function(domain.broken_space(coefficient.dofs.degree))
        change = forms.derivative(equation.jacobian, coefficient.function, self._direction)
        arguments = ufl.TestFunction(broken), ufl.TrialFunction(broken)
        change = ufl.replace(change, dict(zip(change.arguments(), arguments, strict=True)))
        self._form = domain.compile(change)
        self._matrix = fem.create_matrix(self._form)
        rows = broken.dofmap.list
        columns = rows.argsort(axis=1).argsort(axis=1)
        entries = self._matrix.indptr[rows][:, :, None] + columns[:, None, :]
        self._groups, targets = _patches(
            coefficient.dofs.space.dofmap.list, equation.dofs.space.dofmap.list
        )
        shape = (self._groups[-1].entries.stop if self._groups else 0, len(self._matrix.data))
        self._to_patches = [
            sparse.csc_array((np.ones(entries.size), (each.ravel(), entries.ravel())), shape)
            for each in targets
        ]

    def matrices(self) -> Floats:
        """Return the entries of each patch's matrix, for the values that the forms hold now."""
        direction, parts = self._direction, []
        for corner, to_patches in zip(
            direction.function_space.dofmap.list.T, self._to_patches, strict=True
        ):
            direction.x.array[:] = self._matrix.data[:] = 0
            direction.x.array[corner] = 1
            fem.assemble_matrix(self._matrix, self._form)
            parts.append(to_patches @ self._matrix.data)
        return np.asarray(sum(parts))

    def products(self, matrices: Floats, states: Floats, readings: sparse.csr_array) -> Floats:
        """Return a row for each owned degree of freedom of c, with the readings of Σⱼ UⱼBⱼUⱼᵀ.

        Args:
            matrices: For each j, a row of the entries of Bⱼ, as `matrices` returns them.
            states: For each j, the states as the rows of Uⱼ, with ghosts.
            readings: Takes a flattened matrix of all pairs of states to the readings.
        """
        terms, count, _ = states.shape
        by_dof = np.ascontiguousarray(states.transpose(2, 0, 1))
        total = la.vector(self._dofs.space.dofmap.index_map, readings.shape[0])
        rows = total.array.reshape(-1, readings.shape[0])
        for centres, dofs, changes in self._batches(matrices, BATCH_VALUES // (terms * count)):
            local = by_dof[dofs]
            loads = np.empty_like(local)
            np.matmul(changes, local.swapaxes(1, 2), out=loads.swapaxes(1, 2))
            local, loads = (each.reshape(len(centres), -1, count) for each in (local, loads))
            pairs = local.swapaxes(1, 2) @ loads
            rows[centres] = (readings @ pairs.reshape(len(centres), -1).T).T
        total.scatter_reverse(la.InsertMode.add)
        return np.asarray(rows[: self._dofs.owned])

    def _batches(
        self, matrices: Floats, most_dofs: int
    ) -> Iterator[tuple[Indices, Indices, Floats]]:
        for group in self._groups:
            count, size = group.dofs.shape
            changes = matrices[:, group.entries].reshape(-1, count, size, size).swapaxes(0, 1)
            step = max(1, most_dofs // size)
            for batch in (slice(first, first + step) for first in range(0, count, step)):
                yield group.centres[batch], group.dofs[batch], changes[batch]


def _patches(centres: Indices, dofs: Indices) -> tuple[list[_Patches], Indices]:
    """Group the patches by size, given each cell's degrees of freedom of c and of the state.

    Also return where the entries of the cells' matrices go, as (corner, cell, row, column).
    """
    stride = int(dofs.max(initial=0)) + 1
    keys = stride * centres.T.astype(np.int64)[:, :, None] + dofs
    members, member_of = np.unique(keys, return_inverse=True)
    all_centres, firsts, sizes = np.unique(members // stride, return_index=True, return_counts=True)
    groups, starts, end = [], np.empty_like(sizes), 0
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        starts[chosen] = end + size**2 * np.arange(len(chosen))
        entries = slice(end, end := end + size**2 * len(chosen))
        own_dofs = members[firsts[chosen, None] + np.arange(size)] % stride
        groups.append(_Patches(all_centres[chosen], own_dofs, entries))
    patch = np.searchsorted(all_centres, centres.T)[:, :, None]
    places = member_of.reshape(keys.shape) - firsts[patch]
    return groups, (starts[patch] + sizes[patch] * places)[..., None] + places[:, :, None, :]
