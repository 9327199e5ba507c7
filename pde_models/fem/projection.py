"""A formula as a polynomial in each cell, with the right load on each test function.

It is interpolated where that is accurate. In other cells it is projected in L², with adaptive
quadrature, which keeps its integral against every polynomial of that degree.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from pde_models.fem.collective import together
from pde_models.fem.compatibility import cell_nodes
from pde_models.fem.dofs import scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula
from pde_models.fem.quadrature import (
    TOLERANCE,
    Doubts,
    Integrand,
    Quadrature,
    Rule,
    densities,
    gauss_rule,
    mapped,
)
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.geometry.reference import batches, element

# The interpolant is tested at this reference point, which lies on no line of symmetry or node.
_PROBE = np.array([[0.21, 0.31, 0.17]])
# This share of its trace is added to a mass matrix, which is singular if it is that of facets.
_REGULARIZATION = 1e-14


@dataclass(frozen=True)
class Projection:
    """Values at the nodes, and what is added to them in some cells."""

    nodal: Floats
    rows: Indices  # of those cells, among the projector's
    corrections: Floats  # (rows, values in a cell)
    size: float  # the integral of |f|, over all ranks
    doubts: Doubts


class Projector:
    """Works on all cells, or on the facets of a boundary group. Methods are collective.

    Attributes:
        dofs: Those of the continuous space.
        nodes: The degrees of freedom that lie in the cells or on the facets.
        cells: The cells, or those that have one of the facets. A row is a place in this list.
        table: The place in `nodes` of each value of these cells. It is arbitrary off the facets.
    """

    def __init__(self, domain: Domain, degree: int, boundary: str | None) -> None:
        self._domain = domain
        self.dofs = scalar_dofs(domain, degree)
        mesh, dimension = domain.mesh, domain.dimension
        self._element = self.dofs.space.element.basix_element
        order = mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        geometry = element(mesh.topology.cell_name(), order)
        # An entity is a cell or a facet. A cell counts as its own only side.
        if boundary:
            cells, self._sides = domain.facets(boundary)
            self._shape = geometry.entity_element(dimension - 1)
            side_nodes = geometry.entity_nodes(dimension - 1)
            self.nodes = self.dofs.on_boundary(boundary)
            self.cells, self._rows = np.unique(cells, return_inverse=True)
            places = np.searchsorted(self.nodes, self.dofs.space.dofmap.list[self.cells])
            self.table = places.clip(max=len(self.nodes) - 1)
        else:
            cells = self.cells = self._rows = np.arange(len(domain.cell_numbers))
            self._sides, self._shape = np.zeros_like(cells), geometry
            side_nodes = np.arange(len(geometry.nodes))[None]
            self.nodes, self.table = np.arange(self.dofs.size), self.dofs.space.dofmap.list
        self._side_dofs = np.array(self._element.entity_closure_dofs[self._shape.dimension])
        self._side_coordinates = geometry.nodes[side_nodes]
        self._points = mesh.geometry.x[:, :dimension].copy()
        self._corners = cell_nodes(mesh)[cells[:, None], side_nodes[self._sides]]
        self._degree = 2 * degree + 1  # of the quadrature

    @cached_property
    def broken_space(self) -> fem.FunctionSpace:
        """The discontinuous space with the same nodes in each cell."""
        return self._domain.broken_space(self.dofs.degree)

    def project(self, formula: float | Formula, rows: Indices | slice) -> Projection:
        """Return a formula that does not depend on time, for the cells in these rows."""
        comm, selected = self._domain.comm, np.zeros(len(self.cells), bool)
        selected[rows] = True
        entities = np.flatnonzero(selected[self._rows])
        if self._shape.dimension == 0:
            return self._at_ends(formula, entities)
        if not isinstance(formula, Formula):
            size = abs(formula) * comm.allreduce(self._probes[2][entities].sum())
            return self._exact(np.full(len(self.nodes), formula), size)
        bounds = formula.bounds
        integrand = Integrand(
            lambda points: formula.at(points, 0.0),
            (lambda boxes: bounds(boxes, (0.0, 0.0))) if bounds else None,
        )
        with together(comm):
            nodal = self._nodal_values(formula, integrand, entities)
            estimates = np.empty((4, len(entities)))
            for batch in batches(len(entities)):
                estimates[:, batch] = self._test_interpolant(integrand, nodal, entities[batch])
        quadrature = Quadrature(comm, integrand, TOLERANCE)
        chosen = quadrature.choose(estimates[1:]) | np.isinf(estimates[3])
        projected = np.unique(self._rows[entities[chosen]])
        rough = np.isin(self._rows[entities], projected)
        nodes = self._coordinates(entities[rough])
        rules = quadrature.rules(self._shape, nodes, self._domain.dimension, self._degree)
        places = np.searchsorted(projected, self._rows[entities[rough]])
        values, volumes = self._solve(nodes, places, rules, len(projected))
        nodal[~np.isfinite(nodal)] = 0
        # Nodes on a jump between cells mislead, though the mesh resolves it. The probes do not.
        by_probes = np.bincount(places, estimates[0, rough], len(projected))
        by_nodes = np.sum(nodal[self.table[projected]] * volumes, axis=1)
        missed = np.abs(np.sum(values * volumes, axis=1) - [by_probes, by_nodes]).sum(axis=1)
        size = sum(np.abs(rule.weights * rule.values).sum() for rule in rules)
        size += np.abs(estimates[0, ~rough]).sum()
        size, *missed = comm.allreduce(np.array([size, *missed]))
        # A narrow peak on a node is dropped, or its rounding error would swamp the corrections.
        nodal *= self._nodes_of(entities[~rough])
        size = max(size, quadrature.error)  # a feature that no point hit still counts
        doubts = Doubts(quadrature.error / (size or 1.0), min(missed) / (size or 1.0))
        return Projection(nodal, projected, values - nodal[self.table[projected]], size, doubts)

    def _exact(self, nodal: Floats, size: float) -> Projection:
        """Return values at the nodes that need no correction."""
        return Projection(nodal, self._rows[:0], np.zeros((0, self._element.dim)), size, Doubts())

    def _at_ends(self, formula: float | Formula, entities: Indices) -> Projection:
        """Return a flux in 1D, where a facet is a point and its integral is the value there."""
        comm, points = self._domain.comm, self._points[self._corners[entities, 0]]
        with together(comm):
            values = formula.at(points, 0.0) if isinstance(formula, Formula) else formula
        nodal = np.zeros(len(self.nodes))
        nodal[self._entity_nodes[entities, 0]] = values
        return self._exact(nodal, comm.allreduce(np.abs(nodal).sum()))

    @cached_property
    def _entity_nodes(self) -> Indices:
        return self.table[self._rows[:, None], self._side_dofs[self._sides]]

    def _nodes_of(self, entities: Indices) -> Floats:
        """Return 1 for the nodes of these entities, and 0 for the others."""
        if len(entities) == len(self._rows):
            return np.ones(len(self.nodes))
        marks = np.zeros(len(self.nodes))
        marks[self._entity_nodes[entities]] = 1
        return marks

    def _nodal_values(self, formula: Formula, integrand: Integrand, entities: Indices) -> Floats:
        used = np.flatnonzero(self._nodes_of(entities))
        points, values = self.dofs.points[self.nodes[used]], np.zeros(len(self.nodes))
        if formula.continuous or integrand.bounds is None:
            values[used] = integrand.at(points)
        else:  # it need be finite only inside the cells, and its bounds refuse no point
            values[used] = integrand.bounds((points, points))[0]
        return values

    @cached_property
    def _probes(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Each entity's probe, the basis there on each side, the volumes and the boxes' corners."""
        shape, parts = self._shape, []
        basis = shape.basis(_PROBE[:, : shape.dimension])
        reference, weights = shape.quadrature()
        for batch in list(batches(len(self._corners))) or [slice(0)]:
            nodes = self._points[self._corners[batch]]
            volumes = densities(shape, nodes, reference) @ weights
            lower, upper = shape.bounds(self._points, self._corners[batch])
            parts.append((mapped(basis, nodes)[:, 0], volumes, lower.T, upper.T))
        points, volumes, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        on_sides = self._basis(basis @ self._side_coordinates)[:, 0]
        return points, np.take_along_axis(on_sides, self._side_dofs, 1), volumes, lower, upper

    def _test_interpolant(self, integrand: Integrand, nodal: Floats, entities: Indices) -> Floats:
        """Return each entity's integral by its probe, and then the estimates for `Quadrature`."""
        points, basis, volumes, lower, upper = self._probes
        probed = integrand.at(points[entities])
        # With the entities along the last axis of memory, reductions are several times faster.
        samples = np.vstack([nodal[self._entity_nodes[entities].T.copy()], probed]).T
        finite = np.isfinite(samples).all(axis=1)
        samples[~finite] = 0
        errors = samples[:, -1] - np.einsum(
            "en,en->e", samples[:, :-1], basis[self._sides[entities]]
        )
        hidden = integrand.hidden((lower[entities], upper[entities]), samples)
        estimates = [
            probed,
            abs(samples).min(axis=1),
            errors,
            np.where(finite, hidden, np.inf),
        ]
        return volumes[entities] * np.array(estimates)

    def _coordinates(self, entities: Indices) -> Floats:
        """Return the entities' geometric nodes: in space, and then in their reference cell."""
        parts = self._points[self._corners[entities]], self._side_coordinates[self._sides[entities]]
        return np.concatenate(parts, axis=2)

    def _basis(self, points: Floats) -> Floats:
        """Return the basis functions at points whose last coordinates are those of reference."""
        reference = points.reshape(-1, points.shape[-1])[:, -self._domain.dimension :]
        values = self._element.tabulate(0, np.ascontiguousarray(reference))
        return values.reshape(*points.shape[:-1], self._element.dim)

    def _solve(
        self, nodes: Floats, places: Indices, rules: list[Rule], count: int
    ) -> tuple[Floats, Floats]:
        """Return the projection's values in `count` cells, and the integrals of their basis.

        Entities have these `nodes`, and lie in the cells at these `places`.
        """
        size, dimension = self._element.dim, self._domain.dimension
        loads, masses = np.zeros((count, size)), np.zeros((count, size, size))
        for rule in rules:
            used = np.flatnonzero(rule.values.any(axis=1))
            for pieces in (used[batch] for batch in batches(len(used), 2**22 // size**2)):
                weighted = (rule.weights[pieces] * rule.values[pieces])[:, None]
                moments = (weighted @ self._basis(rule.points[pieces]))[:, 0]
                np.add.at(loads, places[rule.owners[pieces]], moments)
        shape = self._shape
        reference, weights = gauss_rule(shape, self._degree + shape.degree * shape.dimension)
        for batch in batches(len(nodes), 2**22 // size**2):
            basis = self._basis(mapped(shape.basis(reference), nodes[batch]))
            scales = densities(shape, nodes[batch, :, :dimension], reference) * weights
            np.add.at(masses, places[batch], basis.swapaxes(1, 2) @ (scales[..., None] * basis))
        volumes = masses.sum(axis=2)
        masses += _REGULARIZATION * np.einsum("cii,jk->cjk", masses, np.eye(size))
        return np.linalg.solve(masses, loads[..., None])[..., 0], volumes
