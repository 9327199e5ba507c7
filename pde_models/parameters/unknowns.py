"""An unknown coefficient: the map from the solver's parameters to a function in the form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from pde_models.errors import ModelError, SolveError
from pde_models.fem.collective import Layout, offset
from pde_models.fem.dofs import scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.fem.matrices import assemble_matrix, mass_matrix
from pde_models.fem.profiles import Profile, sample
from pde_models.fem.reductions import global_min, largest_magnitude
from pde_models.geometry.mesh_data import Floats, Indices
from pde_models.parameters.transforms import TRANSFORMS


@dataclass(frozen=True)
class Placement:
    """Where a coefficient is sought, and how finely.

    A function of time is sought at the nodes of a 1D mesh, whose coordinate is the time.
    """

    space: Literal["node", "cell", "region", "constant", "time"] = "node"
    regions: Sequence[str] = ()
    boundary: str | None = None

    @property
    def on_nodes(self) -> bool:
        """Whether it is continuous, with a value at each node."""
        return self.space in ("node", "time")

    @property
    def pooled(self) -> bool:
        """Whether it is one constant, or one for each region."""
        return self.space in ("region", "constant")


class Unknown:
    """The coefficient is a transform of m at each degree of freedom, with m = fixed + Px.

    P selects where it is sought, or repeats one number over each region. Methods are collective.

    Args:
        domain: The mesh.
        name: The coefficient's name in the weak form.
        initial: The start, which is also its value where it is not sought.
        placement: Where it is sought, and how finely.
        transform: A key of `TRANSFORMS`.
        positive: Whether the equation needs it to be positive.
        factor: Multiplies the start.
        takes_logarithm: Whether the form takes its logarithm instead, if it has a transform.
    """

    def __init__(
        self,
        domain: Domain,
        name: str,
        initial: Profile,
        placement: Placement,
        *,
        transform: str = "none",
        positive: bool = False,
        factor: float = 1.0,
        takes_logarithm: bool = False,
    ) -> None:
        self.domain = domain
        self.name = name
        self.version = 0  # counts the changes of its function and of its start
        self.placement = placement
        self.logarithmic = transform != "none"
        self.holds_logarithm = takes_logarithm and self.logarithmic  # in `function`
        self.positive = positive or self.logarithmic
        self.dofs = scalar_dofs(domain, int(placement.on_nodes))
        self.function = fem.Function(self.dofs.space, name=name)
        self.measure = domain.ds(placement.boundary) if placement.boundary else domain.dx
        self._regions = self._region_names()
        self.support, columns, self.keys = self._columns()
        self.size = len(self.keys)
        self.total = domain.comm.allreduce(self.size)
        if self.total == 0:
            raise ModelError(
                f"No node of '{name}' lies within its regions alone. "
                'Use space = "cell", or a finer mesh.'
            )
        self._everywhere = placement == Placement(placement.space) and not placement.pooled
        if not self._everywhere:
            starts = np.searchsorted(self.support, np.arange(self.dofs.owned + 1))
            csr = (
                starts.astype(PETSc.IntType),
                columns.astype(PETSc.IntType),
                np.ones(len(columns)),
            )
            sizes = (self.dofs.sizes, (self.size, self.total))
            self._prolongation = PETSc.Mat().createAIJ(sizes, csr=csr, comm=domain.comm)
        test = ufl.TestFunction(self.dofs.space)
        self.dof_volumes = fem.assemble_vector(domain.compile(test * self.measure)).array.copy()
        self.dofs.scatter_reverse(self.dof_volumes)
        self.volumes = self.restrict(self.dof_volumes)  # the lumped mass of each parameter
        self.volume = domain.comm.allreduce(self.volumes.sum())
        self._make_transform = TRANSFORMS[transform]
        self._slope: Floats | float = 1.0
        self.start_from(factor * self.sample(initial, "initial value"))

    @property
    def constant_names(self) -> list[str]:
        """A name for each of this rank's parameters, if they are constants: `T`, or `T.clay`."""
        if self.placement.space == "region":
            return [f"{self.name}.{self._regions[key]}" for key in self.keys]
        return [self.name] * self.size if self.placement.pooled else []

    def start_from(self, values: Floats) -> None:
        """Take these owned values as the initial coefficient."""
        self.version += 1
        self.initial = values
        self.transform = self._make_transform(values)
        self.start = self.parameters_of(self.initial)
        self._fixed = self.transform.inverse(self.initial).copy()
        self._fixed[self.support] = 0

    def sample(self, profile: Profile, what: str) -> Floats:
        """Return a profile's values at the owned degrees of freedom. `what` names it in errors."""
        values = sample(profile, self.dofs, np.arange(self.dofs.owned))
        least = global_min(self.domain.comm, values)
        if self.positive and least <= 0:
            raise ModelError(
                f"The {what} of '{self.name}' falls to {least:g}, but a diffusion coefficient or "
                "one with a log transform must be positive. Raise it."
            )
        return values

    def parameters_of(self, values: Floats) -> Floats:
        """Return the x whose coefficient is nearest to these values."""
        m = self.transform.inverse(values)
        return self._means_of(m) if self.placement.pooled else m[self.support]

    def values_of(self, x: Floats) -> Floats:
        """Return the coefficient at the owned degrees of freedom."""
        return self.transform.values(self._fixed + self.prolong(x))

    def means(self, x: Floats) -> Floats:
        """Return the coefficient's mean where each parameter sets it."""
        return self._means_of(self.values_of(x))

    def typical_size(self, values: Floats) -> float:
        """Return the change of x that alters the coefficient by about its size at these values."""
        return 1.0 if self.logarithmic else largest_magnitude(self.domain.comm, values)

    def assign(self, x: Floats) -> None:
        """Put the coefficient of x into the forms, or raise a SolveError if it is not valid."""
        values = self.values_of(x)
        valid = np.isfinite(values) & (values > 0 if self.positive else True)
        if not self.domain.comm.allreduce(bool(valid.all()), MPI.LAND):
            raise SolveError(f"'{self.name}' is not {'positive and ' * self.positive}finite")
        self.fill(values)
        slope = self.transform.slope(self._fixed + self.prolong(x))
        self._slope = slope / values if self.holds_logarithm else slope

    def fill(self, values: Floats) -> None:
        """Put these owned values into the function that the forms use."""
        self.version += 1
        self.function.x.array[: self.dofs.owned] = (
            np.log(values) if self.holds_logarithm else values
        )
        self.function.x.scatter_forward()

    def push(self, h: Floats) -> Floats:
        """Return the change of `function`, with ghosts, as x changes by h."""
        change = np.zeros(self.dofs.size)
        change[: self.dofs.owned] = self.prolong(h) * self._slope
        self.dofs.scatter_forward(change)
        return change

    def pull(self, covector: Floats) -> Floats:
        """The transpose of `push`, for a covector after `Dofs.scatter_reverse`."""
        return self.restrict(covector[: self.dofs.owned] * self._slope)

    def prolong(self, x: Floats) -> Floats:
        """Return Px."""
        if self._everywhere:
            return x
        values = np.empty(self.dofs.owned)
        self._prolongation.mult(self.vector(x), self.dofs.vector(values))
        return values

    def restrict(self, covector: Floats) -> Floats:
        """Return Pᵀ times the covector."""
        if self._everywhere:
            return covector[: self.dofs.owned]
        values = np.empty(self.size)
        self._prolongation.multTranspose(
            self.dofs.vector(covector[: self.dofs.owned]), self.vector(values)
        )
        return values

    def vector(self, x: Floats) -> PETSc.Vec:
        """Wrap this rank's parameters, without a copy."""
        return PETSc.Vec().createWithArray(x, (self.size, self.total), comm=self.domain.comm)

    def matrix(self, form: fem.Form) -> PETSc.Mat:
        """Assemble a bilinear form of the coefficient as one of x."""
        return self._restricted(assemble_matrix(self.dofs, form))

    @cached_property
    def mass(self) -> PETSc.Mat:
        """The mass matrix of x. Others may share it."""
        return self._restricted(mass_matrix(self.dofs, self.placement.boundary))

    @cached_property
    def overlap(self) -> PETSc.Mat:
        """∫uv for the coefficient's u and a linear v at each node. Others may share it."""
        if self.placement.on_nodes:
            return mass_matrix(self.dofs, self.placement.boundary)
        u, v = ufl.TrialFunction(self.dofs.space), ufl.TestFunction(self.domain.scalar_space(1))
        matrix = petsc.assemble_matrix(self.domain.compile(u * v * self.measure))
        matrix.assemble()
        return matrix

    def on_mesh(self, values: Floats) -> Floats:
        """Gather owned values on rank 0, for each node or each cell of the whole mesh."""
        layout = Layout(self.domain.comm, self.dofs.keys)
        keys, values = layout.gather(self.dofs.keys.astype(float)), layout.gather(values)
        if self.domain.comm.rank > 0 or not self.placement.on_nodes:
            return values
        whole, element = self.domain.whole, self.dofs.space.element.basix_element
        at_nodes = np.empty(len(whole.points))
        at_nodes[self._nodes_of(keys)] = values
        if whole.degree > 1:
            nodes = self.domain.mesh.ufl_domain().ufl_coordinate_element().basix_element.points
            shapes = element.tabulate(0, nodes)[0, :, :, 0]
            at_nodes[whole.cells] = at_nodes[whole.cells[:, : element.dim]] @ shapes.T
        return at_nodes

    def from_mesh(self, values: Floats | None) -> Floats:
        """Undo `on_mesh`: return each rank's owned values, from the whole mesh's on rank 0."""
        layout = Layout(self.domain.comm, self.dofs.keys)
        keys = layout.gather(self.dofs.keys.astype(float))
        if values is not None and self.placement.on_nodes:
            values = values[self._nodes_of(keys)]
        return layout.scatter(values)

    def _means_of(self, values: Floats) -> Floats:
        return self.restrict(self.dof_volumes[: self.dofs.owned] * values) / self.volumes

    def _restricted(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return matrix if self._everywhere else matrix.ptap(self._prolongation)

    def _nodes_of(self, keys: Floats) -> Indices:
        """Return the whole mesh's node for each key of a degree of freedom, on rank 0."""
        corners = self.dofs.space.element.basix_element.dim
        return self.domain.whole.cells[np.divmod(keys.astype(int), corners)]

    def _region_names(self) -> Sequence[str]:
        if self.placement.regions or self.placement.space != "region":
            return self.placement.regions
        # The smallest come last, so that a region which spans others does not hide them.
        names = self.domain.on_whole_mesh(
            lambda m: sorted(m.regions, key=lambda name: -len(m.regions[name]))
        )
        if not names:
            raise ModelError('The mesh has no regions. Define some, or use space = "constant".')
        return names

    def _columns(self) -> tuple[Indices, Indices, Indices]:
        """Return the rows of P that have an entry, their columns, and the parameters' keys."""
        domain, placement, dofs, names = self.domain, self.placement, self.dofs, self._regions
        region_of = np.full(len(domain.cell_numbers), -1 if names else 0)
        for number, name in enumerate(names):
            region_of[domain.cells(name)] = number if placement.space == "region" else 0
        if placement.pooled:
            by_dof = np.empty(dofs.size, int)
            by_dof[dofs.component(0).cell_dofs[:, 0]] = region_of
            support = np.flatnonzero(by_dof >= 0)
            # A region that later ones cover completely has no parameter.
            used = np.unique(np.concatenate(domain.comm.allgather(np.unique(by_dof[support]))))
            keys = used if domain.comm.rank == 0 else used[:0]
            return support, np.searchsorted(used, by_dof[support]), keys
        free = np.ones(dofs.size, bool)
        if placement.boundary:
            free = np.isin(np.arange(dofs.size), dofs.on_boundary(placement.boundary))
        if names:
            free[dofs.in_cells(np.flatnonzero(region_of < 0))] = False
        support = np.flatnonzero(free[: dofs.owned])
        first = offset(domain.comm, len(support))
        return support, first + np.arange(len(support)), dofs.keys[support]
