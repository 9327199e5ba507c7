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
from pde_models.fem.dofs import Dofs
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import batches

# A batch of patches has about this many values of states, which then stay in the cache.
BATCH_VALUES = 50_000


@dataclass(frozen=True)
class _Group:
    """Patches with the same number of the state's degrees of freedom."""

    centres: Indices  # the coefficient's degree of freedom of each
    dofs: Indices  # a row for each
    entries: slice  # of their matrices, among those of all patches


class Patches:
    """The patches of a scalar coefficient on this rank's cells. Methods are collective.

    Attributes:
        size: The number of entries of all patches' matrices.
        targets: Where among those the entries of the cells' matrices belong, by the coefficient's
            degree of freedom within the cell, the cell, the row and the column.
    """

    def __init__(self, coefficient: Dofs, state: Dofs) -> None:
        self._coefficient, self.domain = coefficient, state.domain
        # In discontinuous spaces, assembly leaves the matrix of each cell apart.
        self.broken = state.domain.broken_space(state.degree)
        self.direction = fem.Function(state.domain.broken_space(coefficient.degree))
        centres, stride = coefficient.space.dofmap.list.T.astype(np.int64), state.size + 1
        keys = stride * centres[:, :, None] + state.space.dofmap.list
        members, member_of = np.unique(keys, return_inverse=True)
        used, firsts, sizes = np.unique(members // stride, return_index=True, return_counts=True)
        self._groups, self.size, starts = list[_Group](), 0, np.empty_like(sizes)
        for size in np.unique(sizes):
            chosen = np.flatnonzero(sizes == size)
            starts[chosen] = self.size + size**2 * np.arange(len(chosen))
            entries = slice(self.size, self.size + size**2 * len(chosen))
            dofs = members[firsts[chosen, None] + np.arange(size)] % stride
            self._groups.append(_Group(used[chosen], dofs, entries))
            self.size = entries.stop
        patch = np.searchsorted(used, centres)[:, :, None]
        places = member_of.reshape(keys.shape) - firsts[patch]
        self.targets = (starts[patch] + sizes[patch] * places)[..., None] + places[:, :, None, :]

    def products(self, matrices: Floats, states: Floats, readings: sparse.csr_array) -> Floats:
        """Return a row for each of the coefficient's owned values, with the readings of Σ UⱼBⱼUⱼᵀ.

        Args:
            matrices: For each j, a row with the entries of every patch's Bⱼ.
            states: For each j, the states as the rows of Uⱼ, with ghosts.
            readings: Takes a flattened matrix of all pairs of states to the readings.
        """
        terms, count, _ = states.shape
        by_dof = np.ascontiguousarray(states.transpose(2, 0, 1))
        rows = np.empty((self._coefficient.size, readings.shape[0]))
        for centres, dofs, changes in self._batches(matrices, BATCH_VALUES // (terms * count)):
            local = by_dof[dofs]
            loads = np.empty_like(local)
            np.matmul(changes, local.swapaxes(1, 2), out=loads.swapaxes(1, 2))
            local, loads = (each.reshape(len(centres), -1, count) for each in (local, loads))
            pairs = local.swapaxes(1, 2) @ loads
            rows[centres] = (readings @ pairs.reshape(len(centres), -1).T).T
        if self.domain.comm.size > 1:
            total = la.vector(self._coefficient.space.dofmap.index_map, rows.shape[1])
            total.array[:] = rows.ravel()
            total.scatter_reverse(la.InsertMode.add)
            rows.flat = total.array
        return rows[: self._coefficient.owned]

    def _batches(self, matrices: Floats, most: int) -> Iterator[tuple[Indices, Indices, Floats]]:
        for group in self._groups:
            count, size = group.dofs.shape
            changes = matrices[:, group.entries].reshape(-1, count, size, size).swapaxes(0, 1)
            for batch in batches(count, max(1, most // size)):
                yield group.centres[batch], group.dofs[batch], changes[batch]


class PatchMatrices:
    """The derivative of a bilinear form by a coefficient's function, on each patch. Collective.

    The form's arguments must be in `patches.broken`.
    """

    def __init__(self, patches: Patches, form: ufl.Form, function: fem.Function) -> None:
        self._direction = patches.direction
        self._form = patches.domain.compile(forms.derivative(form, function, self._direction))
        self._matrix = fem.create_matrix(self._form)
        starts, rows = self._matrix.indptr, patches.broken.dofmap.list
        cells = np.flatnonzero(np.diff(starts)[rows[:, 0]])  # those that the form covers
        columns = rows[cells].argsort(axis=1).argsort(axis=1)
        self._entries = starts[rows[cells]][:, :, None] + columns[:, None, :]
        self._targets, self._size = patches.targets[:, cells].ravel(), patches.size

    def assemble(self) -> Floats:
        """Return the entries of all patches' matrices, for what the form's functions hold now."""
        direction, parts = self._direction, []
        for corner in direction.function_space.dofmap.list.T:
            direction.x.array[:] = self._matrix.data[:] = 0
            direction.x.array[corner] = 1
            fem.assemble_matrix(self._matrix, self._form)
            parts.append(self._matrix.data[self._entries])
        return np.bincount(self._targets, np.ravel(parts), self._size)
