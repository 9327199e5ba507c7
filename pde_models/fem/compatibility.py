"""All that differs between the supported releases of DOLFINx, 0.9 to 0.11, their UFL and PETSc.

Importing this module fails with any other release, or with complex numbers.
"""

import ctypes
from types import ModuleType
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import cpp, fem, mesh
from dolfinx.common import IndexMap
from petsc4py import PETSc
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.classes import FixedIndex, Indexed, ListTensor, MultiIndex
from ufl.corealg.multifunction import MultiFunction

from pde_models.errors import UnsupportedDolfinxError
from pde_models.geometry.partition import LocalIndices, Numbering, Part

VERSION = tuple(int(number) for number in dolfinx.__version__.split(".")[:2])

if not (0, 9) <= VERSION <= (0, 11) or PETSc.ScalarType != np.float64:
    raise UnsupportedDolfinxError(
        f"DOLFINx {dolfinx.__version__} for {PETSc.ScalarType.__name__} numbers is not supported. "
        "Install DOLFINx 0.9, 0.10 or 0.11 for float64 numbers, as docs/install.md describes."
    )

# The tag of the messages by which an index map finds the ranks that have its ghosts.
_GHOSTS_TAG = 1202


def create_index_map(comm: MPI.Comm, numbering: Numbering) -> IndexMap:
    """Return the index map of a part's owned nodes and its ghosts. Collective."""
    tag = [_GHOSTS_TAG] if VERSION >= (0, 10) else []
    return IndexMap(comm, numbering.owned, numbering.ghosts, numbering.ghost_owners, *tag)


def create_topology(
    comm: MPI.Comm, cell_type: str, vertex_map: IndexMap, part: Part
) -> cpp.mesh.Topology:
    """Return the topology of a part's cells, in their order and with no ghost cells. Collective.

    In 0.9 it lacks `original_cell_index`, which cannot be set there.
    """
    shape, cell_map = mesh.to_type(cell_type), IndexMap(comm, len(part.cell_numbers))
    cell_vertices = cpp.graph.AdjacencyList_int32(part.vertices.cells)
    if VERSION >= (0, 10):
        return cpp.mesh.Topology(shape, vertex_map, cell_map, cell_vertices, part.cell_numbers)
    topology = cpp.mesh.Topology(comm, shape)
    vertices = np.arange(vertex_map.size_local + vertex_map.num_ghosts, dtype=np.int32)
    topology.set_index_map(0, vertex_map)
    topology.set_connectivity(cpp.graph.AdjacencyList_int32(vertices[:, None]), 0, 0)
    topology.set_index_map(topology.dim, cell_map)
    topology.set_connectivity(cell_vertices, topology.dim, 0)
    return topology


def cell_nodes(of: mesh.Mesh) -> LocalIndices:
    """Return the rows of `geometry.x` that make up each of this rank's cells."""
    return np.asarray(of.geometry.dofmaps[0] if VERSION >= (0, 11) else of.geometry.dofmap)


def create_form(form: ufl.Form, ufcx_form: Any, module: ModuleType) -> fem.Form:
    """Join FFCx's code for a form to its mesh, its functions and its lists of tagged entities.

    `fem.create_form` of 0.9 mixes up the functions if FFCx has dropped one that is not needed.
    """
    ((domain, tagged),) = form.subdomain_data().items()
    kept = ufcx_form.original_coefficient_positions
    functions = [form.coefficients()[kept[k]] for k in range(ufcx_form.num_coefficients)]
    joined = cpp.fem.create_form_float64(
        module.ffi.cast("uintptr_t", module.ffi.addressof(ufcx_form)),
        [argument.ufl_function_space()._cpp_object for argument in form.arguments()],
        {f"w{k}": function._cpp_object for k, function in enumerate(functions)},
        {f"c{k}": constant._cpp_object for k, constant in enumerate(form.constants())},
        {fem.IntegralType[kind]: list(each[0] or []) for kind, each in tagged.items()},
        [] if VERSION >= (0, 10) else {},  # no maps to other meshes
        domain.ufl_cargo(),
    )
    return fem.Form(joined, ufcx_form)


def with_entries_picked(form: ufl.Form) -> ufl.Form:
    """Simplify `as_vector([a, b])[0]` to `a` throughout a form. From 0.10 on, UFL has done so."""
    return form if VERSION >= (0, 10) else map_integrand_dags(_EntryPicker(), form)


class _EntryPicker(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def indexed(self, _old: Indexed, tensor: Any, multi_index: MultiIndex) -> Any:
        indices = multi_index.indices()
        while isinstance(tensor, ListTensor) and isinstance(indices[0], FixedIndex):
            tensor, indices = tensor.ufl_operands[int(indices[0])], indices[1:]
        return Indexed(tensor, MultiIndex(indices)) if indices else tensor


def is_option_used(name: str) -> bool:
    """Tell whether PETSc has read this option of its database."""
    if hasattr(PETSc.Options, "used"):
        return bool(PETSc.Options().used(name))
    used = ctypes.c_int()  # Before 3.23, petsc4py does not wrap this function.
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used)
