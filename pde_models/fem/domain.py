"""A mesh spread over the ranks, whose groups are known by name."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from pde_models.errors import ModelError
from pde_models.fem.collective import from_root, on_root
from pde_models.fem.garbage import track
from pde_models.fem.jit import compile_form
from pde_models.fem.mesh import create_mesh
from pde_models.geometry.groups import boundary_facets, facet_cells, is_point_group, region_cells
from pde_models.geometry.mesh_data import Indices, MeshData
from pde_models.geometry.partition import LocalIndices, partition, sort_with_order
from pde_models.geometry.topology import exterior_facets

# Tags of named groups start here, so that a lower tag can mean the mesh's group of that number.
FIRST_TAG = 1_000_000_000

type Groups = str | int | tuple[Groups, ...]


class Domain:
    """Partitions `whole`, which rank 0 alone gives and keeps. Every method is collective."""

    def __init__(self, comm: MPI.Comm, whole: MeshData | None) -> None:
        self.comm = comm
        self._whole = whole
        cell_type, degree, self.dimension, self.extent = self.on_whole_mesh(
            lambda m: (m.cell_type, m.degree, m.dimension, m.extent)
        )
        part = comm.scatter(on_root(comm, lambda: partition(self.whole, comm.size)))
        self.mesh = create_mesh(comm, part, cell_type, degree)
        track(self.mesh.comm)
        # The whole mesh's number for each cell of this rank.
        self.cell_numbers: Indices = part.cell_numbers
        self._cache: dict[Hashable, Any] = {}
        self.dx = NamedMeasure("dx", self.mesh, self.cells)
        self.ds = NamedMeasure("ds", self.mesh, lambda name: np.column_stack(self.facets(name)))

    @property
    def whole(self) -> MeshData:
        assert self._whole is not None, "only rank 0 has the whole mesh"
        return self._whole

    def on_whole_mesh[T](self, function: Callable[[MeshData], T]) -> T:
        """Apply a function to the whole mesh on rank 0, and return its value on every rank."""
        return from_root(self.comm, lambda: function(self.whole))

    def cached[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` returned at the first call with this key. Nobody may change it."""
        if key not in self._cache:
            self._cache[key] = make()
        value: T = self._cache[key]
        return value

    def is_point_group(self, name: str) -> bool:
        """Tell whether the name is that of a group of points. Collective."""
        return self.on_whole_mesh(lambda mesh: is_point_group(mesh, name))

    def broken_space(self, degree: int) -> fem.FunctionSpace:
        """Return a new space of discontinuous Lagrange elements. Collective."""
        element = basix.ufl.element("Lagrange", self.mesh.basix_cell(), degree, discontinuous=True)
        return fem.functionspace(self.mesh, element)

    def find(self, numbers: Indices) -> tuple[Indices, Indices]:
        """Return which of the whole mesh's cells this rank has, and its own numbers for them."""
        ascending, local = self._sorted_cells
        places = np.searchsorted(ascending, numbers)
        held = np.flatnonzero(ascending[places] == numbers)
        return held, local[places[held]].astype(np.int64)

    def cells(self, region: str) -> Indices:
        """Return this rank's cells of a region."""
        return np.sort(self.find(self.on_whole_mesh(lambda mesh: region_cells(mesh, region)))[1])

    def facets(self, boundary: str) -> tuple[Indices, Indices]:
        """Return a group's facets on this rank, as cells and the facets' numbers within them."""
        return self.cached(("facets", boundary), lambda: self._find_facets(boundary))

    def scalar_space(self, degree: int) -> fem.FunctionSpace:
        """Return continuous elements, or for degree 0 a value in each cell."""
        element = ("Lagrange" if degree else "DG", degree)
        return self.cached(element, lambda: fem.functionspace(self.mesh, element))

    def with_groups(self, form: ufl.Form) -> ufl.Form:
        """Return the form over this mesh's groups, even if written with UFL's dx and ds."""
        measures = {"cell": self.dx, "exterior_facet": self.ds}
        return ufl.Form([measures[each.integral_type()].adopt(each) for each in form.integrals()])

    def compile(self, form: ufl.Form) -> fem.Form:
        """Return the compiled form, from the cache if it is there."""
        if self.dimension == 1 and self.comm.size > 1:
            form = ufl.Form([self._at_true_ends(each) for each in form.integrals()])
        return compile_form(form, self.comm)

    def _at_true_ends(self, integral: ufl.Integral) -> ufl.Integral:
        """In 1D, DOLFINx's plain ds also covers the points where two ranks' cells meet."""
        if (integral.integral_type(), integral.subdomain_id()) != ("exterior_facet", "everywhere"):
            return integral

        def ends() -> ufl.Measure:
            cells, sides = self.on_whole_mesh(exterior_facets)
            held, local = self.find(cells)
            return self.ds.over(np.column_stack([local, sides[held]]))

        tag = self.cached("ends", ends).subdomain_id()
        return self.ds.adopt(integral.reconstruct(subdomain_id=tag))

    def _find_facets(self, boundary: str) -> tuple[Indices, Indices]:
        cells, sides, _ = self.on_whole_mesh(
            lambda mesh: facet_cells(mesh, boundary_facets(mesh, boundary))
        )
        if len(cells) == 0:
            raise ModelError(f"The group '{boundary}' holds no facet. Choose another, or mend it.")
        held, local = self.find(cells)
        return local, sides[held]

    @cached_property
    def _sorted_cells(self) -> tuple[Indices, LocalIndices]:
        """`cell_numbers` in ascending order and then one above all, and this rank's for them."""
        ascending, local = sort_with_order(self.cell_numbers)
        return np.append(ascending, np.iinfo(np.int64).max), local.astype(np.int32)


class NamedMeasure(ufl.Measure):
    """A measure that takes the mesh's groups, as in `ds("inlet")` or `dx(3)`. They may overlap."""

    def __init__(self, kind: str, mesh: dolfinx.mesh.Mesh, find: Callable[[str], Indices]) -> None:
        super().__init__(kind, domain=mesh, subdomain_data=[])
        self._find = find
        self._tags: dict[str, int] = {}

    def __call__(self, group: Groups = "everywhere", **options: Any) -> ufl.Measure:
        return super().__call__(self._tag(group), **options)

    def over(self, entities: Indices, **options: Any) -> ufl.Measure:
        """Return the measure over these of this rank's cells, or rows of a cell and its side."""
        return self(self._add(f"part {len(self._tags)}", entities), **options)

    def adopt(self, integral: ufl.Integral) -> ufl.Integral:
        """Return the integral with its groups replaced by this measure's tags."""
        tag = self._tag(integral.subdomain_id())
        return integral.reconstruct(subdomain_id=tag, subdomain_data=self.subdomain_data())

    def group_of(self, tag: int | str) -> str:
        """Return the name of the group that has this tag in a form."""
        return next((name for name, own in self._tags.items() if own == tag), str(tag))

    def _tag(self, group: Groups) -> Groups:
        if isinstance(group, tuple):
            return tuple(map(self._tag, group))
        if group == "everywhere" or group in self._tags.values():
            return group
        name = str(group)
        return self._tags.get(name) or self._add(name, self._find(name))

    def _add(self, name: str, entities: Indices) -> int:
        self._tags[name] = FIRST_TAG + len(self._tags)
        self.subdomain_data().append((self._tags[name], entities.astype(np.int32).ravel()))
        return self._tags[name]
