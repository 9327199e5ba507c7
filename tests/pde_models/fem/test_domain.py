"""The distributed mesh and its matrices. As a script, it checks them on the ranks it is given."""

import sys
from dataclasses import replace
from itertools import product

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

from pde_models.fem.compatibility import cell_nodes
from pde_models.fem.dofs import scalar_dofs
from pde_models.fem.domain import Domain
from pde_models.fem.matrices import assemble_matrix, create_matrix, mass_matrix
from pde_models.geometry.partition import partition
from pde_models.geometry.reference import element
from pde_models.geometry.refine import second_order_cells
from pde_models.geometry.shapes import box
from pde_models.geometry.topology import exterior_facets
from support import ROOT, launch, python_path_with

COMM = MPI.COMM_WORLD


def shuffled(mesh):
    generator = np.random.default_rng(0)
    nodes = generator.permutation(len(mesh.points))
    cells = np.argsort(nodes)[generator.permutation(mesh.cells)]
    return replace(mesh, points=mesh.points[nodes], cells=cells, facet_groups={})


def of_second_order(mesh):
    quadratic = element(mesh.cell_type, 2)
    cells = second_order_cells(mesh.cells, mesh.cell_type, len(mesh.points))
    points = np.empty((cells.max() + 1, mesh.dimension))
    points[cells] = quadratic.linear.basis(quadratic.nodes) @ mesh.points[mesh.cells]
    return replace(mesh, points=points, cells=cells, degree=2)


def test_every_kind_of_mesh_keeps_its_cells_and_their_neighbours():
    # The smallest leave ranks without cells.
    for steps, simplices in product([[1], [5], [1, 1], [3, 2], [3, 2, 2]], [True, False]):
        linear = box(steps, [1] * len(steps), simplices)
        for whole in shuffled(linear), shuffled(of_second_order(linear)):
            domain = Domain(COMM, whole if COMM.rank == 0 else None)
            numbers, geometry = domain.cell_numbers, domain.mesh.geometry
            assert sorted(np.concatenate(COMM.allgather(numbers))) == list(range(len(whole.cells)))
            corners = geometry.x[cell_nodes(domain.mesh), : whole.dimension]
            assert np.array_equal(corners, whole.points[whole.cells[numbers]])
            held, local = domain.find(np.arange(len(whole.cells)))
            assert np.array_equal(numbers[local], held) and len(held) == len(numbers)

            if whole.dimension > 1:  # in 1D, DOLFINx counts the ends of each rank's part
                domain.mesh.topology.create_connectivity(whole.dimension - 1, whole.dimension)
                exterior = dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
                assert COMM.allreduce(len(exterior)) == len(exterior_facets(whole)[0])
            # Cubic elements have several values on an edge, so they need its direction too.
            cubic = scalar_dofs(domain, 3)
            assert cubic.sizes[1] == np.prod(3 * np.array(steps) + 1)
            from_owners = cubic.points.copy()
            for coordinate in from_owners.T:
                cubic.scatter_forward(coordinate)
            assert np.allclose(from_owners, cubic.points)


def test_plain_ds_in_1d_covers_only_the_two_ends():
    domain = Domain(COMM, box([6], [1]) if COMM.rank == 0 else None)
    form = domain.compile((1 + ufl.SpatialCoordinate(domain.mesh)[0]) * domain.ds)
    assert COMM.allreduce(fem.assemble_scalar(form)) == pytest.approx(3)


def test_matrices_that_share_a_pattern_keep_their_own_entries():
    domain = Domain(COMM, box([2, 1], [1, 1]) if COMM.rank == 0 else None)
    dofs = scalar_dofs(domain, 1)
    factor = fem.Function(dofs.space)
    u, v = ufl.TrialFunction(dofs.space), ufl.TestFunction(dofs.space)
    form = domain.compile(factor * u.dx(0) * v * domain.dx)
    mass, matrix = mass_matrix(dofs), create_matrix(dofs, form)
    for value in 2, 3:
        factor.x.array[:] = value
        assemble_matrix(dofs, form, matrix)
        x = dofs.points[: dofs.owned, 0].copy()
        assert np.allclose(dofs.product(matrix, x), dofs.product(mass, np.full_like(x, value)))
    assert mass.getRowSum().sum() == pytest.approx(1)
    assert mass_matrix(scalar_dofs(domain, 1)) is mass


def test_parts_of_a_shuffled_mesh_are_even_compact_and_in_local_order():
    parts = partition(shuffled(box([32, 32], [1, 1])), 3)
    assert np.ptp([len(part.cell_numbers) for part in parts]) <= 1
    assert sum(len(part.nodes.ghosts) for part in parts) < 3 * 32
    for part in parts:
        assert np.median(np.ptp(part.nodes.cells, axis=1)) < 32
        assert np.median(np.abs(np.diff(part.nodes.cells[:, 0]))) < 32


def test_three_ranks_pass_too():
    done = launch(sys.executable, __file__, ranks=3, env=python_path_with(ROOT / "tests"))
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    test_plain_ds_in_1d_covers_only_the_two_ends()
    test_matrices_that_share_a_pattern_keep_their_own_entries()
    test_every_kind_of_mesh_keeps_its_cells_and_their_neighbours()
