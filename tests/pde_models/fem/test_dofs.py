"""Held nodes and 1D meshes. As a script, it makes the same checks on the ranks it is given."""

import sys
from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem

from pde_models.errors import ModelError
from pde_models.fem.dofs import Dofs
from pde_models.fem.domain import Domain
from pde_models.fem.profiles import Formula
from pde_models.fem.projection import Projector
from pde_models.geometry.mesh_data import MeshData
from pde_models.geometry.shapes import box
from support import ROOT, launch, python_path_with

COMM = MPI.COMM_WORLD
# One cell of second order, whose node 2 is no vertex.
CURVED = MeshData(np.array([[0.0], [1], [0.5]]), np.array([[0, 1, 2]]), "interval", 2)


def domain_of(mesh, **groups):
    mesh = replace(mesh, point_groups={name: np.array(nodes) for name, nodes in groups.items()})
    return Domain(COMM, mesh if COMM.rank == 0 else None)


def dofs_of(domain, element):
    return Dofs(domain, fem.functionspace(domain.mesh, element))


def owned_count(dofs, found):
    return COMM.allreduce(np.count_nonzero(found < dofs.owned))


def test_a_point_group_holds_its_nodes_and_their_ghosts():
    for mesh in box([4], [1]), box([2, 2], [1, 1]), box([2, 2, 2], [1, 1, 1], simplices=False):
        nodes = [len(mesh.points) // 2, 1]
        domain = domain_of(mesh, pins=nodes)
        vector = basix.ufl.element("P", mesh.cell_type, 3, shape=(2,))
        mixed = basix.ufl.mixed_element([vector, basix.ufl.element("P", mesh.cell_type, 1)])
        for element, component in (("P", 4), 0), (vector, 1), (mixed, 1), (mixed, 2):
            dofs = dofs_of(domain, element)
            at_pins = np.isclose(dofs.points[:, None], mesh.points[nodes]).all(axis=2).any(axis=1)
            found = dofs.on_group("pins", component)
            assert set(found) == set(np.flatnonzero(at_pins)) & set(
                dofs.in_cells(slice(None), component)
            )
            assert owned_count(dofs, found) == 2
        assert np.array_equal(dofs.on_group("left"), dofs.on_boundary("left"))


def test_a_node_without_a_value_of_its_own_is_refused():
    domain = domain_of(CURVED, middle=[2])
    for element in ("P", 2), ("DG", 0):
        dofs = dofs_of(domain, element)
        assert owned_count(dofs, dofs.on_group("middle")) == 1
    for element in ("P", 1), ("DG", 2):
        with pytest.raises(ModelError, match="no value of its own at the point 'middle'"):
            dofs_of(domain, element).on_group("middle")


def test_a_flux_in_1d_is_its_value_at_the_ends():
    mesh = replace(box([2], [1]), points=np.array([[0], [1e-6], [100]]))
    domain, formula = domain_of(mesh), Formula(lambda points, _: 1 + points[:, 0] ** 2)
    for boundary, total in ("left", 1), ("right", 10001), ("boundary", 10002):
        projector = Projector(domain, 2, boundary)
        assert projector.project(formula, slice(None)).size == pytest.approx(total)
    assert projector.project(-3.0, slice(None)).size == 6


def test_three_ranks_pass_too():
    done = launch(sys.executable, __file__, ranks=3, env=python_path_with(ROOT / "tests"))
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    test_a_point_group_holds_its_nodes_and_their_ghosts()
    test_a_node_without_a_value_of_its_own_is_refused()
    test_a_flux_in_1d_is_its_value_at_the_ends()
