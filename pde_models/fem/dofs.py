"""Degrees of freedom: which there are, where they lie, and who owns them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from pde_models.errors import ModelError
from pde_models.fem.compatibility import cell_nodes
from pde_models.fem.domain import Domain
from pde_models.geometry.groups import named_nodes
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.reference import element_of
from pde_models.geometry.topology import node_cells

# A degree of freedom lies on a node if their reference coordinates differ by less.
_ON_NODE = 1e-10


@dataclass(frozen=True)
class Component:
    """A scalar component of a state, whose degrees of freedom are point values."""

    cell_dofs: Indices  # (cells, dofs per cell), numbered within the whole state
    space: fem.FunctionSpace
    axis: int | None = None  # within a vector that has an entry for each axis of the mesh


class Dofs:
    """Arrays over these hold the owned entries first, then the ghosts. Methods are collective."""

    def __init__(self, domain: Domain, space: fem.FunctionSpace) -> None:
        self.domain = domain
        self.space = space
        self._buffer = la.vector(space.dofmap.index_map, space.dofmap.index_map_bs)
        self.size = len(self._buffer.array)
        self.owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
        self.degree: int = space.ufl_element().embedded_superdegree

    @property
    def component_count(self) -> int:
        return len(self._components)

    @property
    def point_components(self) -> dict[int, Component]:
        """The components that have point values, by their numbers."""
        return {number: scalar for number, scalar in enumerate(self._components) if scalar}

    @cached_property
    def component_numbers(self) -> Indices:
        """The component of each degree of freedom; in an element of several, their first."""
        numbers, first = np.zeros(self.size, np.int64), 0
        for space, _ in parts_of(self.space):
            numbers[space.dofmap.list] = first
            first += space.element.basix_element.value_size
        return numbers

    def require_component(self, number: int) -> None:
        if not 0 <= number < self.component_count:
            raise ModelError(
                f"The state has no component {number}. Choose from 0 to {self.component_count - 1}."
            )

    def component(self, number: int) -> Component:
        """Return one scalar of the state, or raise a ModelError if it has no point values."""
        self.require_component(number)
        component = self._components[number]
        if component is None:
            raise ModelError(
                f"Component {number} of the state is not in a Lagrange element, so it has no "
                "values to set or observe. Choose another component, or another element."
            )
        return component

    def vector(self, owned_values: Floats) -> PETSc.Vec:
        """Wrap the array, without a copy."""
        return PETSc.Vec().createWithArray(owned_values, self.sizes, comm=self.domain.comm)

    def product(self, matrix: PETSc.Mat, owned_values: Floats, transpose: bool = False) -> Floats:
        """Return the matrix, or its transpose, times the values."""
        product = np.empty(self.owned)
        multiply = matrix.multTranspose if transpose else matrix.mult
        multiply(self.vector(owned_values), self.vector(product))
        return product

    @property
    def sizes(self) -> tuple[int, int]:
        """The counts of this rank's owned degrees of freedom, and of all ranks'."""
        dofmap = self.space.dofmap
        return self.owned, dofmap.index_map.size_global * dofmap.index_map_bs

    def scatter_forward(self, values: Floats) -> None:
        """Give the ghosts their owners' values."""
        if self.domain.comm.size > 1:
            self._buffer.array[:] = values
            self._buffer.scatter_forward()
            values[:] = self._buffer.array

    def scatter_reverse(self, values: Floats) -> None:
        """Add the ghosts' values to their owners'."""
        if self.domain.comm.size > 1:
            self._buffer.array[:] = values
            self._buffer.scatter_reverse(la.InsertMode.add)
            values[:] = self._buffer.array

    def summed_over_ranks(self, values: Floats) -> Floats:
        """Give owners and ghosts the sum of their values, in place, and return the array."""
        self.scatter_reverse(values)
        self.scatter_forward(values)
        return values

    def component_sizes(self, states: Floats) -> Floats:
        """Return for each degree of freedom the largest magnitude of its component in any state."""
        sizes = np.abs(states).reshape(-1, self.size).max(axis=0) if self.size else np.zeros(0)
        for scalar in filter(None, self._components):
            largest = sizes[scalar.cell_dofs].max(initial=0)
            sizes[scalar.cell_dofs] = self.domain.comm.allreduce(largest, MPI.MAX)
        return sizes

    def in_cells(self, cells: Indices | slice, component: int = 0) -> Indices:
        """Return a component's degrees of freedom in the cells that any rank passes."""
        return self._on_any_rank(self.component(component).cell_dofs[cells])

    def on_boundary(self, boundary: str, component: int = 0) -> Indices:
        """Return a component's degrees of freedom on a boundary group."""
        cells, sides = self.domain.facets(boundary)
        scalar = self.component(component)
        element = scalar.space.element.basix_element
        on_side = np.array(element.entity_closure_dofs[self.domain.dimension - 1], dtype=int)
        if element.degree == 0:
            return self.in_cells(cells, component)
        if on_side.size == 0:
            raise ModelError(
                f"Component {component} is discontinuous and has no values on '{boundary}'. "
                "Put the condition into the form."
            )
        return self._on_any_rank(scalar.cell_dofs[cells[:, None], on_side[sides]])

    def on_group(self, name: str, component: int = 0) -> Indices:
        """Return a component's degrees of freedom on a boundary group or a point group.

        A component that is constant in each cell is taken in the first cell at each point.
        """
        if not self.domain.is_point_group(name):
            return self.on_boundary(name, component)
        cells, reference = self.domain.on_whole_mesh(lambda mesh: _places_of(mesh, name))
        scalar = self.component(component)
        element = scalar.space.element.basix_element
        distances = np.abs(reference[:, None] - element.points).max(axis=2)
        if element.degree and (element.discontinuous or distances.min(axis=1).max() > _ON_NODE):
            raise ModelError(
                f"Component {component} of the state has no value of its own at the point "
                f"'{name}'. Choose a vertex of the cells, and a continuous Lagrange element."
            )
        held, local = self.domain.find(cells)
        return self._on_any_rank(scalar.cell_dofs[local, distances.argmin(axis=1)[held]])

    @cached_property
    def points(self) -> Floats:
        """The coordinates of each degree of freedom."""
        points = np.zeros((self.size, 3))
        if self.component_count == 1:
            points = _coordinates(self.space)
        else:
            for scalar in filter(None, self._components):
                space, _ = scalar.space.collapse()
                points[scalar.cell_dofs] = _coordinates(space)[space.dofmap.list]
        return points[:, : self.domain.dimension]

    @cached_property
    def keys(self) -> Indices:
        """A partition-independent key for each owned dof: its last index in the global dofmap.

        That dofmap is flattened, with the cells in the order of the whole mesh.
        """
        table, block = self.space.dofmap.list, self.space.dofmap.bs
        width = table.shape[1] * block
        keys = self._buffer.array
        keys[:] = -1
        for column in range(width):
            places = (self.domain.cell_numbers * width + column).astype(float)
            np.maximum.at(keys, table[:, column // block] * block + column % block, places)
        self._buffer.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        return keys[: self.owned].astype(np.int64)

    @cached_property
    def _components(self) -> list[Component | None]:
        components: list[Component | None] = []
        for space, axis in parts_of(self.space):
            element = space.element.basix_element
            if element.value_size > 1 or not element.interpolation_is_identity:
                components += [None] * element.value_size
            else:
                components.append(Component(space.dofmap.list, space, axis))
        return components

    def _on_any_rank(self, dofs: Indices) -> Indices:
        marks = np.zeros(self.size)
        marks[dofs] = 1
        return np.flatnonzero(self.summed_over_ranks(marks))


def scalar_dofs(domain: Domain, degree: int) -> Dofs:
    """Return those of `domain.scalar_space`, which all its users share. Collective."""
    return domain.cached(("dofs", degree), lambda: Dofs(domain, domain.scalar_space(degree)))


def _coordinates(space: fem.FunctionSpace) -> Floats:
    """Return three coordinates for each degree of freedom of a scalar space."""
    element, geometry = space.element.basix_element, space.mesh.geometry
    if not np.array_equal(element.points, basix.geometry(element.cell_type)):
        return np.asarray(space.tabulate_dof_coordinates())
    # They lie at the vertices, where looking them up is ten times faster than mapping each cell.
    index_map = space.dofmap.index_map
    nodes = np.empty(index_map.size_local + index_map.num_ghosts, np.int32)
    nodes[space.dofmap.list] = cell_nodes(space.mesh)[:, : element.dim]
    return np.take(geometry.x, nodes, axis=0)


def _places_of(mesh: MeshData, name: str) -> tuple[Indices, Floats]:
    """Return a cell for each node of a point group, and the node's reference coordinates."""
    cells, local = node_cells(mesh, named_nodes(mesh, name))
    return cells, element_of(mesh).nodes[local]


def parts_of(
    space: fem.FunctionSpace, axis: int | None = None
) -> Iterator[tuple[fem.FunctionSpace, int | None]]:
    """Yield the subspaces that have none of their own, each with its axis if it is in a vector."""
    if not space.num_sub_spaces:
        yield space, axis
    vector = space.ufl_element().block_size == space.mesh.geometry.dim
    for index in range(space.num_sub_spaces):
        yield from parts_of(space.sub(index), index if vector else None)
