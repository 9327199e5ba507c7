"""The forms and weights for readings of gradients, fluxes, means and totals.

The inflow through a boundary group is the residual's terms in the cells and on the other groups,
tested with a function that is 1 on the group. So it balances the discrete equation exactly, and is
more accurate than the state's gradient there.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from pde_models.errors import ModelError
from pde_models.fem import forms
from pde_models.fem.deltas import Deltas
from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.forward.equation import Equation
from pde_models.forward.scaling import seems_multiplied_by_dt
from pde_models.geometry.mesh_data import Floats, Indices

logger = logging.getLogger(__name__)

# A vector form, and rows of weights for its entries.
type Weighted = tuple[ufl.Form, sparse.sparray]


@dataclass(frozen=True)
class Quantity:
    """What a reading measures of a component of the state."""

    kind: Literal["value", "gradient", "flux", "mean", "total", "outflow", "reaction"] = "value"
    group: str | None = None  # a region or a boundary group; without one, the whole mesh
    axis: int = 0

    @property
    def at_points(self) -> bool:
        return self.kind in ("value", "gradient", "flux")

    @property
    def is_flow(self) -> bool:
        """Whether it is a flow or a force, which no rigid motion changes."""
        return self.kind in ("flux", "outflow", "reaction")


def at_points(
    equation: Equation, quantity: Quantity, component: int, cells: Indices, reference: Floats
) -> Weighted:
    """Return the form for a value, a gradient or a flux, with a row for each point. Collective."""
    expression = forms.scalars(equation.u)[component]
    if quantity.axis >= equation.domain.dimension:
        raise ModelError(f"The mesh has no axis {'xyz'[quantity.axis]}. Choose another.")
    if quantity.kind == "gradient":
        expression = expression.dx(quantity.axis)
    elif quantity.kind == "flux":
        expression = equation.flux()[quantity.axis]
    deltas = Deltas(equation.domain, equation.dofs.degree, cells, reference)
    places = np.repeat(deltas.rows, deltas.dofs.shape[1]), deltas.dofs.ravel()
    shape = len(cells), Dofs(equation.domain, deltas.space).size
    form = expression * ufl.TestFunction(deltas.space) * deltas.measure
    return form, sparse.csr_array((deltas.values.ravel(), places), shape)


def over_group(equation: Equation, quantity: Quantity, component: int) -> Iterator[Weighted]:
    """Yield the forms whose sum is the reading, with a row for each experiment. Collective."""
    if quantity.is_flow:
        assert quantity.group is not None
        for form, weights in _inflow(equation, quantity.group, component):
            yield form, weights if quantity.kind == "reaction" else -weights
        return
    domain, measure = equation.domain, _measure(equation.domain, quantity.group)
    cells = domain.scalar_space(0)
    test = equation.weight * ufl.TestFunction(cells)
    sizes = fem.assemble_vector(domain.compile(test * measure)).array
    if not (whole := domain.comm.allreduce(sizes.sum())):
        raise ModelError(
            f"The group '{quantity.group}' lies on the axis, x = 0, and has no area. Read values "
            "at points there, or choose another group."
        )
    size = whole if quantity.kind == "mean" else 1.0
    form = forms.scalars(equation.u)[component] * test * measure
    yield form, _for_each_experiment(equation, (sizes != 0) / size)


def _measure(domain: Domain, group: str | None) -> Any:
    if group is None:
        return domain.dx
    if not domain.on_whole_mesh(lambda mesh: group in mesh.regions | mesh.region_numbers):
        return domain.ds(group)
    if domain.on_whole_mesh(lambda mesh: group in mesh.facet_groups | mesh.boundary_numbers):
        logger.warning(
            "'%s' is both a region and a boundary group, and the region is read. To read the "
            "boundary, use its name, or give it one in mesh.groups.",
            group,
        )
    return domain.dx(group)


def _for_each_experiment(equation: Equation, weights: Floats) -> sparse.sparray:
    return sparse.vstack([sparse.csr_array(weights[None])] * len(equation.experiments))


def _inflow(equation: Equation, group: str, component: int) -> Iterator[Weighted]:
    """Yield the residual where the state is held, less the residual's own terms on the group."""
    dofs, terms = equation.dofs, _terms_on(equation, group)
    held = [[g for g, k in each.constraints if k == component] for each in equation.experiments]
    shares = np.array([_shares(dofs, group, component, groups) for groups in held])
    is_held = dofs.domain.comm.allreduce(bool(shares.any()), MPI.LOR)
    if not is_held and terms.empty():
        raise ModelError(
            f"No experiment has a condition for component {component} on '{group}', so nothing "
            "flows through it. A point on a held side has no flow of its own. Choose another "
            "group or component, or add the condition."
        )
    if equation.transient and seems_multiplied_by_dt(
        equation.weak_form, equation.named_terms, equation.times
    ):
        logger.warning(
            "The residual seems to be multiplied through by dt, so the flow through '%s' is read "
            "for each step and not for each unit of time. Divide the residual by dt.",
            group,
        )
    if is_held:
        yield equation.form, sparse.csr_array(shares)
    if not terms.empty():
        yield terms, _for_each_experiment(equation, -1.0 * (dofs.component_numbers == component))


def _shares(dofs: Dofs, group: str, component: int, held: list[str]) -> Floats:
    """Return how much of each node's residual flows through the group.

    A node that other held facets have too is shared in proportion to the facets' sizes, and
    a point has no size.
    """
    domain, scalar = dofs.domain, dofs.component(component)
    on_side = np.array(scalar.space.element.basix_element.entity_closure_dofs[domain.dimension - 1])
    points = dofs.points

    def sizes(facets: Indices) -> Floats:
        nodes = scalar.cell_dofs[facets[:, :1], on_side[facets[:, 1]].astype(int)]
        widths = np.linalg.norm(np.ptp(points[nodes], axis=1), axis=1) if nodes.size else []
        areas = np.repeat(np.power(widths, domain.dimension - 1), nodes.shape[1])
        total = np.bincount(nodes.ravel(), areas, dofs.size).astype(float)
        return dofs.summed_over_ranks(total)

    everywhere = _facets(domain, [each for each in held if not domain.is_point_group(each)])
    total = sizes(everywhere)
    if domain.is_point_group(group):
        nodes = np.isin(np.arange(dofs.size), dofs.on_group(group, component))
        return 1.0 * (nodes & (total == 0) & (group in held))
    return sizes(_common(everywhere, _facets(domain, [group]))) / np.where(total > 0, total, 1)


def _terms_on(equation: Equation, group: str) -> ufl.Form:
    """Return the residual's terms on facets, restricted to those of the group."""
    domain, integrals = equation.domain, []
    if domain.is_point_group(group):
        return ufl.Form([])
    for integral in equation.form.integrals_by_type("exterior_facet"):
        tags, facets = integral.subdomain_id(), _facets(domain, [group])
        for tag in tags if isinstance(tags, tuple) else [tags]:
            common = facets
            if tag != "everywhere":
                common = _common(facets, _facets(domain, [domain.ds.group_of(tag)]))
            if domain.comm.allreduce(len(common)):
                part = domain.ds.over(common).subdomain_id()
                integrals.append(integral.reconstruct(subdomain_id=part))
    return ufl.Form(integrals)


def _facets(domain: Domain, groups: list[str]) -> Indices:
    """Return this rank's facets of these groups, as rows of a cell and its side."""
    rows = [np.column_stack(domain.facets(group)) for group in groups]
    return np.unique(np.vstack([np.zeros((0, 2), np.int64), *rows]), axis=0)


def _common(first: Indices, second: Indices) -> Indices:
    rows, counts = np.unique(np.vstack([first, second]), axis=0, return_counts=True)
    return rows[counts > 1]
