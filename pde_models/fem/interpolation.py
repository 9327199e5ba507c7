"""Matrices that interpolate from coarser meshes. Every function is collective."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pde_models.fem.collective import offset, together
from pde_models.fem.dofs import Component, Dofs
from pde_models.geometry.mesh_data import Floats, Indices, MeshData
from pde_models.geometry.nesting import CoarseMesh, halved_meshes
from pde_models.geometry.reference import element_of
from pde_models.geometry.topology import cell_at_each

# A shape function below this is rounding error, and would only fill the matrix.
_ROUNDING = 1e-10
# Multigrid's levels end with the first that has at most this many nodes.
COARSEST_NODES = 400


def interpolation(
    fine: Dofs, rows: Indices, coarse: Dofs, columns: Indices, mesh: CoarseMesh
) -> PETSc.Mat:
    """Return the matrix from some owned values on a coarser mesh to some on a finer one.

    The other coarse values count as zero. Values in cells are first averaged at the vertices, so
    that the result has no steps. `mesh` is that of `coarse`, on every rank.
    """
    comm = fine.domain.comm
    numbers = np.full(coarse.size, -1.0)
    numbers[columns] = offset(comm, len(columns)) + np.arange(len(columns))
    coarse.scatter_forward(numbers)
    total = comm.allreduce(len(columns))
    matrix = sparse.csr_array((len(rows), total))
    for number, scalar in fine.point_components.items():
        other = coarse.component(number)
        table = _by_whole_cell(coarse, numbers[other.cell_dofs].astype(np.int64))
        own = np.flatnonzero(fine.component_numbers[rows] == number)
        with together(comm):
            cells, reference = _locate(fine, scalar, rows[own], mesh)
        element = other.space.element.basix_element
        if element.degree:
            shapes = element.tabulate(0, reference)[0, :, :, 0]
            matrix += _matrix(own, table[cells], shapes, matrix.shape)
        else:
            from_vertices = _from_vertices(mesh.mesh, cells, reference, own, len(rows))
            matrix += from_vertices @ _means_at_vertices(mesh.mesh, table[:, 0], total)
    return _distributed(comm, matrix, len(columns))


def multigrid_interpolations(dofs: Dofs) -> list[PETSc.Mat]:
    """Return the interpolation to each level of a geometric multigrid, the finest first.

    There are none unless the mesh is a box or was refined, and the element is Lagrange's.
    """
    domain, block = dofs.domain, dofs.space.dofmap.index_map_bs
    is_lagrange = len(dofs.point_components) == dofs.component_count == block
    if not is_lagrange or dofs.component(0).space.element.basix_element.discontinuous:
        return []
    meshes = domain.on_whole_mesh(partial(_multigrid_meshes, dofs.degree))
    nodes = np.arange(0, dofs.owned, block)
    locate: Callable[[CoarseMesh], tuple[Indices, Floats]] = partial(
        _locate, dofs, dofs.component(0), nodes
    )
    matrices = []
    for coarse in meshes:
        cells, reference = locate(coarse)
        matrix = _from_vertices(coarse.mesh, cells, reference, np.arange(len(cells)), len(cells))
        matrix, nodes = _with_owners(domain.comm, matrix)
        if block > 1:
            matrix = sparse.kron(matrix, sparse.eye_array(block), "csr")
        matrices.append(_distributed(domain.comm, matrix, block * len(nodes)))
        locate = partial(_locate_nodes, coarse.mesh, nodes)
    return matrices


def _multigrid_meshes(degree: int, mesh: MeshData) -> list[CoarseMesh]:
    meshes = []
    for coarse in halved_meshes(mesh):
        meshes.append(coarse)
        if len(coarse.mesh.points) <= COARSEST_NODES:
            break
    # Elements of higher degree pass through linear ones on the same mesh.
    return [CoarseMesh(mesh, 1), *meshes] if meshes and degree > 1 else meshes


def _locate(
    dofs: Dofs, scalar: Component, chosen: Indices, mesh: CoarseMesh
) -> tuple[Indices, Floats]:
    def cells() -> Indices:
        return dofs.domain.cell_numbers[cell_at_each(scalar.cell_dofs, dofs.size)[chosen]]

    return mesh.locate(dofs.points[chosen], cells)


def _locate_nodes(finer: MeshData, nodes: Indices, mesh: CoarseMesh) -> tuple[Indices, Floats]:
    return mesh.locate(
        finer.points[nodes], lambda: cell_at_each(finer.cells, len(finer.points))[nodes]
    )


def _by_whole_cell(dofs: Dofs, rows: Indices) -> Indices:
    """Collect a row for each of a rank's cells on all ranks, in the order of the whole mesh."""
    parts = dofs.domain.comm.allgather((dofs.domain.cell_numbers, rows))
    numbers, rows = (np.concatenate(each) for each in zip(*parts, strict=True))
    return rows[np.argsort(numbers)]


def _from_vertices(
    mesh: MeshData, cells: Indices, reference: Floats, rows: Indices, count: int
) -> sparse.csr_array:
    """Return a matrix of `count` rows, of which these interpolate linearly at the points."""
    element = element_of(mesh).linear
    vertices = mesh.cells[:, : element.vertex_count][cells]
    return _matrix(rows, vertices, element.basis(reference), (count, len(mesh.points)))


def _means_at_vertices(mesh: MeshData, columns: Indices, total: int) -> sparse.csr_array:
    """Return the matrix that averages over the cells at each vertex that have a column."""
    vertices = mesh.cells[columns >= 0, : element_of(mesh).vertex_count]
    shares = 1 / np.bincount(vertices.ravel())[vertices]
    return _matrix(columns[columns >= 0], vertices, shares, (total, len(mesh.points))).T.tocsr()


def _matrix(
    rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    """Return the matrix with several values in each of these rows. A column of −1 is left out."""
    kept = (np.abs(values) > _ROUNDING) & (columns >= 0)
    places = np.broadcast_to(rows[:, None], kept.shape)[kept], columns[kept]
    return sparse.csr_array((values[kept], places), shape)


def _with_owners(comm: MPI.Comm, matrix: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """Give each column that is used to a rank that uses it, and number them rank by rank.

    Return the renumbered matrix, and the old numbers of this rank's columns.
    """
    owners = np.full(matrix.shape[1], comm.size, np.int32)
    owners[matrix.indices] = comm.rank
    comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    numbers = np.empty(len(owners), np.int64)
    numbers[np.argsort(owners, kind="stable")] = np.arange(len(owners))
    shape = matrix.shape[0], int(np.sum(owners < comm.size))
    renumbered = sparse.csr_array((matrix.data, numbers[matrix.indices], matrix.indptr), shape)
    return renumbered, np.flatnonzero(owners == comm.rank)


def _distributed(comm: MPI.Comm, rows: sparse.csr_array, own_columns: int) -> PETSc.Mat:
    rows.sort_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (rows.shape[0], None), (own_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
