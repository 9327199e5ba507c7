"""Matrices that the users of a space share."""

from collections.abc import Sequence

import ufl
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from pde_models.fem import forms
from pde_models.fem.dofs import Dofs


def mass_matrix(
    dofs: Dofs, boundary: str | None = None, components: Sequence[int] = (0,)
) -> PETSc.Mat:
    """Return ∫uv of some components, over the mesh or a boundary group. Collective.

    All callers get the same matrix, so none may change it.
    """
    domain = dofs.domain

    def assemble() -> PETSc.Mat:
        u, v = (forms.scalars(each(dofs.space)) for each in (ufl.TrialFunction, ufl.TestFunction))
        measure = domain.ds(boundary) if boundary else domain.dx
        matrix = assemble_matrix(domain.compile(sum(u[k] * v[k] for k in components) * measure))
        matrix.assemble()
        return matrix

    return domain.cached(("mass", dofs, boundary, *components), assemble)
