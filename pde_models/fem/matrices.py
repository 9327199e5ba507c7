"""Assemble square matrices, with one sparsity pattern and one mass matrix for each space.

All functions are collective.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from pde_models.fem import forms
from pde_models.fem.dofs import Dofs

# FFCx's tag for an integral over the whole mesh.
_EVERYWHERE = -1


def create_matrix(dofs: Dofs, form: fem.Form) -> PETSc.Mat:
    """Return a matrix with the pattern of a bilinear form, and entries that are yet to be set."""
    buffer = _buffer_for(dofs, form)
    return buffer.to_new_matrix() if buffer else petsc.create_matrix(form)


def assemble_matrix(dofs: Dofs, form: fem.Form, matrix: PETSc.Mat | None = None) -> PETSc.Mat:
    """Return the form's matrix: a new one, or one from `create_matrix` with new entries."""
    if buffer := _buffer_for(dofs, form):
        buffer.assemble(form)
        return buffer.to_new_matrix() if matrix is None else buffer.copy_to(matrix)
    matrix = petsc.create_matrix(form) if matrix is None else matrix
    matrix.zeroEntries()
    petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix


def mass_matrix(
    dofs: Dofs, boundary: str | None = None, components: Sequence[int] = (0,)
) -> PETSc.Mat:
    """Return ∫uv of some components, over the mesh or a boundary group.

    All callers get the same matrix, so none may change it.
    """
    domain = dofs.domain

    def assemble() -> PETSc.Mat:
        u, v = (forms.scalars(each(dofs.space)) for each in (ufl.TrialFunction, ufl.TestFunction))
        measure = domain.ds(boundary) if boundary else domain.dx
        return assemble_matrix(dofs, domain.compile(sum(u[k] * v[k] for k in components) * measure))

    return domain.cached(("mass", dofs, boundary, *components), assemble)


class _Buffer:
    """DOLFINx's own kind of matrix, into which it assembles twice as fast as into PETSc's."""

    def __init__(self, dofs: Dofs, form: fem.Form) -> None:
        self._dofs = dofs
        pattern = fem.create_sparsity_pattern(form)
        pattern.finalize()
        self._matrix = la.matrix_csr(pattern)
        del pattern  # it is several times as large as what follows
        self._starts = self._matrix.indptr[: dofs.owned + 1].astype(PETSc.IntType)
        self._values = self._matrix.data[: self._starts[-1]]
        self._columns = self._matrix.indices[: self._starts[-1]].astype(PETSc.IntType, copy=False)
        if dofs.domain.comm.size > 1:
            columns = self._matrix.index_map(1)
            numbers = np.concatenate([np.arange(*columns.local_range), columns.ghosts])
            self._columns = numbers.astype(PETSc.IntType)[self._columns]

    def assemble(self, form: fem.Form) -> None:
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, form)
        self._matrix.scatter_reverse()

    def to_new_matrix(self) -> PETSc.Mat:
        sizes, csr = (self._dofs.sizes,) * 2, (self._starts, self._columns, self._values)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._dofs.domain.mesh.comm)

    def copy_to(self, matrix: PETSc.Mat) -> PETSc.Mat:
        matrix.setValuesCSR(self._starts, self._columns, self._values)
        matrix.assemble()
        return matrix


def _buffer_for(dofs: Dofs, form: fem.Form) -> _Buffer | None:
    """Return the buffer that all forms over the whole mesh share, since they have one pattern.

    The others have fewer entries, and PETSc adds blocks of entries fast enough.
    """
    code = form.ufcx_form
    cell_tags = [code.form_integral_ids[k] for k in range(code.form_integral_offsets[1])]
    if _EVERYWHERE not in cell_tags or dofs.space.dofmap.index_map_bs > 1:
        return None
    return dofs.domain.cached(("buffer", dofs), lambda: _Buffer(dofs, form))
