from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

from pde_models.errors import ModelError
from pde_models.geometry.groups import (
    boundary_facets,
    cell_volumes,
    describe_groups,
    facet_cells,
    region_cells,
)
from pde_models.geometry.shapes import box
from pde_models.geometry.topology import facet_nodes, number_entities

SQUARE = box([2, 2], [1, 1])
NAMED = replace(
    SQUARE,
    regions={"Clay": np.array([0, 1])},
    facet_groups={"inlet": SQUARE.facet_groups["left"]},
    node_groups={"corner": np.array([0, 1, 3, 4]), "pin": np.array([8])},
    region_numbers={"1": "Clay"},
    boundary_numbers={"1": "inlet"},
)


def test_volumes_and_boundary_agree_with_dolfinx(bent):
    import basix.ufl
    import dolfinx

    element = basix.ufl.element("P", bent.cell_type, bent.degree, shape=(bent.dimension,))
    theirs = dolfinx.mesh.create_mesh(MPI.COMM_SELF, bent.cells, e=element, x=bent.points)
    theirs.topology.create_connectivity(bent.dimension - 1, bent.dimension)
    exterior = dolfinx.mesh.exterior_facet_indices(theirs.topology)
    ours = boundary_facets(bent, "boundary")
    nodes = dolfinx.mesh.entities_to_geometry(theirs, bent.dimension - 1, exterior)
    expected = theirs.geometry.input_global_indices[nodes[:, : ours.shape[1]]]
    assert sorted(map(sorted, ours.tolist())) == sorted(map(sorted, expected.tolist()))

    points, weights = basix.make_quadrature(basix.CellType[bent.cell_type], 10)
    gradients = element.basix_element.tabulate(1, points)[1:, :, :, 0]
    jacobians = np.einsum("tpn,cnx->cptx", gradients, bent.points[bent.cells])
    assert cell_volumes(bent) == pytest.approx(
        np.abs(np.linalg.det(jacobians)) @ weights, rel=1e-12
    )


def test_groups_are_found_by_name_and_number():
    assert boundary_facets(NAMED, "1").tolist() == boundary_facets(NAMED, "inlet").tolist()
    assert region_cells(NAMED, "1").tolist() == region_cells(NAMED, "Clay").tolist() == [0, 1]
    assert describe_groups(NAMED)[:2] == [
        "region 'Clay' (1): 2 cells",
        "boundary group 'inlet' (1): 2 facets",
    ]


def test_a_group_called_boundary_is_not_the_whole_boundary():
    own = replace(SQUARE, facet_groups={"boundary": SQUARE.facet_groups["top"]})
    assert len(boundary_facets(own, "boundary")) == 2


def test_a_node_group_stands_for_boundary_facets_only():
    assert sorted(boundary_facets(NAMED, "corner").tolist()) == [[0, 1], [0, 3]]
    with pytest.raises(ModelError, match="covers no facet"):
        boundary_facets(NAMED, "pin")


def test_a_missing_group_lists_the_others():
    with pytest.raises(ModelError, match=r"mean 'inlet'\? It has: 'inlet' \(1\), 'corner'"):
        boundary_facets(NAMED, "INLETS")
    with pytest.raises(ModelError, match="'Clay' is a region"):
        boundary_facets(NAMED, "Clay")
    with pytest.raises(ModelError, match="mean 'Clay'"):
        region_cells(NAMED, "clay")


def test_the_cells_of_facets_are_found():
    facets = np.array([[4, 1], [0, 1], [8, 5]])
    cells, local, interior = facet_cells(SQUARE, facets)
    assert np.array_equal(np.sort(facet_nodes(SQUARE, cells, local)), np.sort(facets))
    assert interior.tolist() == [True, False, False]
    with pytest.raises(ModelError, match="not a facet"):
        facet_cells(SQUARE, np.array([[0, 8]]))


def test_large_node_numbers_do_not_overflow():
    last = 2**32 - 1
    rows = np.array([[1, 5, 7, last], [2, 5, 7, last], [last, 7, 1, 5]])
    assert number_entities(rows).tolist() == [0, 1, 0]
